import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { Thread } from '../../protocol/threads/thread.js';
import { Random } from '../../testing/world/random.js';

const script = new URL('../support/echo-thread.js', import.meta.url);

describe('A thread', () => {
  let thread;
  beforeEach(() => (thread = new Thread('worker', script)));
  afterEach(() => thread.close());

  it('gets and returns arrays of any length and offset, and leaves the originals whole', async () => {
    const bytes = new Random(1).bytes(20_000);
    const words = Uint32Array.from(bytes, (byte) => byte * 0x01010101);
    const parts = (length) => [bytes.subarray(3, 3 + length), words.subarray(1, 1 + length)];
    const data = () => ({
      parts: [0, 1, 1023, 1024, 4095, 4096].map(parts),
      twice: [bytes, bytes],
      none: null,
    });
    const answers = await Promise.all([1, 2, 3].map(() => thread.ask({ echo: data() })));
    assert.deepEqual([bytes.length, words.length], [20_000, 20_000]);
    assert.deepEqual(answers, [data(), data(), data()]);
    answers[0].twice[0].fill(0);
    assert.deepEqual(bytes, new Random(1).bytes(20_000));
  });

  it('keeps neither what it borrowed nor what it handed over', async () => {
    await thread.ask({ keep: Buffer.alloc(5000) });
    assert.deepEqual(await thread.ask({ make: 5000 }), Buffer.alloc(5000, 7));
    assert.deepEqual(await thread.ask({}), {
      givenBytes: process.platform === 'linux' ? 0 : 5000,
      madeBytes: 0,
    });
  });

  it('works on copies without the kernel', () => {
    const program = `
      import ${JSON.stringify(import.meta.resolve('../support/without-kernel.js'))};
      import { Thread } from ${JSON.stringify(import.meta.resolve('../../protocol/threads/thread.js'))};
      const thread = new Thread('worker', new URL(${JSON.stringify(script)}));
      const bytes = Buffer.alloc(9000, 'abc').subarray(1);
      await thread.ask({ keep: bytes });
      console.log(bytes.equals(await thread.ask({ echo: bytes })), (await thread.ask({})).givenBytes);`;
    const output = execFileSync(process.execPath, ['--input-type=module', '-e', program], {
      timeout: 60_000,
    });
    assert.equal(`${output}`, 'true 8999\n');
  });

  it('passes an error on with its code, and goes on', async () => {
    await assert.rejects(thread.ask({ fail: 'ENOSPC' }), { code: 'ENOSPC', message: 'It failed.' });
    assert.equal(await thread.ask({ echo: 1 }), 1);
  });

  it('that dies fails what it owes and all that follows', async () => {
    const death = { code: 'INVARIANT', message: /worker thread died.*status 3/ };
    const owed = [thread.ask({ exit: 3 }), thread.ask({ echo: 1 }), thread.died];
    await Promise.all(owed.map((promise) => assert.rejects(promise, death)));
    await assert.rejects(thread.ask({ echo: 1 }), death);
  });

  it('that is closed fails what it owes', async () => {
    await Promise.all([assert.rejects(thread.ask({ echo: 1 }), { code: 'STOPPED' }), thread.close()]);
  });
});
