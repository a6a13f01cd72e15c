import assert from 'node:assert/strict';
import fs, { cpSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { openDataFolder } from '../../storage/data-folder.js';
import { LongValues } from '../../storage/long-values.js';
import { memoryStore } from '../../storage/memory-store.js';
import { readValue, ValueWriter } from '../../storage/value-file.js';
import { Random } from '../../testing/world/random.js';
import { scratchFolder } from '../support/cli.js';
import { askedWorkers } from '../support/threads.js';

const owner = { clusterId: Buffer.alloc(32, 1), signingKey: Buffer.alloc(32, 2) };
const LONG = 60 * 1024;
const valueOf = (text, length = LONG) => Buffer.alloc(length, text);

describe('Long values', () => {
  const workers = askedWorkers();

  it('behave like those in memory, whatever their length, and as keys change between short and long', async () => {
    const [folder, random, model] = [scratchFolder(), new Random(2), memoryStore()];
    // The checksum's four bytes end before, across and after a block, and the writer's staging room.
    const lengths = [
      0,
      9,
      LONG - 1,
      LONG,
      ...[2 ** 16, 2 ** 20].flatMap((end) => [-4, -3, -1, 0, 1].map((by) => end + by)),
    ];
    const anyKey = () => `${random.pick(['a/', 'b/'])}${random.pick([1, 2, 3, 4, 5])}`;
    let store = await openDataFolder(folder, owner);
    const laterReads = [];
    for (let step = 0; step < 300; step++) {
      const [key, value] = [anyKey(), valueOf(random.bytes(13), random.pick(lengths))];
      const action = random.pick(['put', 'put', 'put', 'remove']);
      for (const each of [store, model]) each[action](key, value);
      if (random.chance(0.3)) await store.flush();
      else if (random.chance(0.4)) void store.flush();
      if (random.chance(0.3)) await new Promise(setImmediate);
      if (step === 200) {
        await Promise.all(laterReads);
        store = await store.close().then(() => openDataFolder(folder, owner));
      }
      const [probe, limit] = [anyKey(), random.pick([1, 3, 20])];
      const view = (of) => [of.get(probe), of.has(probe), of.keys('', limit), of.keys('a/', limit, probe)];
      assert.deepEqual(view(store), view(model));
      const [expected, later] = [model.get(probe), store.getLater(probe)];
      if (later) laterReads.push(later.then((found) => assert.deepEqual(found, expected)));
    }
    assert.ok((await Promise.all(laterReads)).length > 20);
    await store.close();
    assert.ok(statSync(join(folder, 'values')).size < 16 * 2 ** 20, 'Space is not used again.');
  });

  it('are in the file before the commit that names them, and stay until the one that drops them is durable', async () => {
    const file = join(scratchFolder(), 'values');
    let aroundCommit;
    const store = await LongValues.open(file, (hook) => ((aroundCommit = hook), memoryStore()));
    const holds = (text) => readFileSync(file).includes(valueOf(text));
    store.put('key', valueOf('a'));
    await aroundCommit(async () => assert.ok(holds('a')));
    store.put('key', valueOf('b'));
    await aroundCommit(async () => store.put('meanwhile', valueOf('c')));
    await aroundCommit(async () => assert.deepEqual(['a', 'b', 'c'].map(holds), [true, true, true]));
    store.put('later', valueOf('d'));
    await aroundCommit(async () =>
      assert.deepEqual(['a', 'b', 'c', 'd'].map(holds), [false, true, true, true]),
    );
    await store.close();
  });

  it('fail loudly once their thread has died, and keep what was flushed', async () => {
    const folder = scratchFolder();
    const store = await openDataFolder(folder, owner);
    store.put('before', valueOf('a'));
    await store.flush();
    for (const worker of workers) await worker.terminate();
    await assert.rejects(store.died, /disk thread died/);
    store.put('before', valueOf('b'));
    await assert.rejects(store.flush(), /disk thread died/);
    await assert.rejects(store.close(), /disk thread died/);
    const reopened = await openDataFolder(folder, owner);
    assert.deepEqual(reopened.get('before'), valueOf('a'));
    await reopened.close();
  });

  for (const refusing of ['openSync', 'writeSync']) {
    it(`are written where ${refusing} refuses direct writes`, function () {
      if (!fs.constants.O_DIRECT) this.skip();
      const [file, real] = [
        join(scratchFolder(), 'values'),
        { openSync: fs.openSync, writeSync: fs.writeSync },
      ];
      const place = { key: 'key', start: 4096, length: LONG, stamp: 1 };
      let [isDirect, refusals] = [false, 0];
      for (const name in real) {
        fs[name] = (...given) => {
          if (name === 'openSync' && given[0] === file) isDirect = !!(given[1] & fs.constants.O_DIRECT);
          if (name !== refusing || !isDirect) return real[name](...given);
          refusals++;
          throw Object.assign(new Error('Refused.'), { code: 'EINVAL' });
        };
      }
      syncBuiltinESMExports();
      try {
        new ValueWriter(file).write([{ place, value: valueOf('a') }]);
      } finally {
        Object.assign(fs, real);
        syncBuiltinESMExports();
      }
      assert.deepEqual([refusals, readValue(file, place)], [1, valueOf('a')]);
    });
  }

  describe('in a stored folder', () => {
    let folder, file;
    beforeEach(() => {
      file = join((folder = scratchFolder()), 'values');
      cpSync(new URL('../../../test/fixtures/v2/long-values', import.meta.url), folder, { recursive: true });
      for (const name of ['log', 'values'])
        writeFileSync(join(folder, name), gunzipSync(readFileSync(join(folder, `${name}.gz`))));
    });
    const flip = () => writeFileSync(file, readFileSync(file).fill(0, 100, 101));

    it('open, and are checked again at each read', async () => {
      const store = await openDataFolder(folder, owner);
      assert.deepEqual(
        store.keys('', 9).map((key) => [key, store.get(key)]),
        [
          ['first', valueOf('first', 70_000)],
          ['second', valueOf('second', 70_000)],
          ['short', Buffer.from('short')],
        ],
      );
      flip();
      assert.throws(() => store.get('first'), { code: 'STORAGE' });
      await assert.rejects(store.getLater('first'), { code: 'STORAGE' });
      await store.close();
    });

    for (const [what, spoil] of [
      ['changed', flip],
      ['truncated', () => truncateSync(file, 100_000)],
      ['missing', () => rmSync(file)],
    ]) {
      it(`are refused if their file is ${what}`, async () => {
        spoil();
        await assert.rejects(openDataFolder(folder, owner), { code: 'STORAGE', message: /damaged/ });
      });
    }
  });
});
