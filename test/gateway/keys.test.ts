import assert from 'node:assert/strict';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BurstSize } from '../../cli/gateway/burst-size.js';
import { Dispatcher } from '../../cli/gateway/dispatcher.js';
import { openFiles } from '../../cli/gateway/files.js';
import { KeyJournal } from '../../cli/gateway/key-journal.js';
import { KeyTable } from '../../cli/gateway/key-table.js';
import { parseKey } from '../../cli/gateway/keys.js';
import { formatReceipt, memoryTransport, readClusterFile, startCluster } from '../../index.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { noLogger, noMetrics } from '../../protocol/observability.js';
import { RESULT_TOO_LARGE } from '../../protocol/results.js';
import { openIdentity } from '../../storage/identity-file.js';
import { memoryStore } from '../../storage/memory-store.js';
import { text, tickets } from '../services/support.js';
import { scratchFolder } from '../support/cli.js';

const RETENTION = { seconds: 10, keys: 3, bytes: 1000 };

describe('A table of idempotency keys', () => {
  const receipt = (bytes = 1) => ({
    client: 1,
    height: 2,
    messages: [Buffer.of(0), Buffer.alloc(bytes)],
    proof: Buffer.of(3),
  });
  const keys = (...names) => names.map((name, index) => ({ key: parseKey(name), index }));

  it('keeps each key for its time and no longer, across restarts, and leaves nothing behind', async () => {
    let nowMs = 1000;
    const store = memoryStore();
    const reopened = () => new KeyTable(store, RETENTION, () => nowMs);
    await reopened().add(keys('a', 'b'), receipt());
    nowMs = 5000;
    await reopened().add(keys('c'), receipt());
    nowMs = 10_999;
    const table = reopened();
    assert.deepEqual(
      [table.find(parseKey('b')), table.room, table.secondsToRoom],
      [{ receipt: receipt(), index: 1 }, 0, 1],
    );
    nowMs = 11_000;
    table.sweep();
    assert.deepEqual([table.find(parseKey('b')), table.room, table.secondsToRoom], [undefined, 2, 4]);
    nowMs = 15_000;
    const { size, bytes, last } = reopened();
    assert.deepEqual([size, bytes, last, store.keys('', 9)], [0, 0, 2, ['gateway/last']]);
  });

  it('counts a receipt once, and has no room past its bytes', async () => {
    const table = new KeyTable(memoryStore(), { ...RETENTION, keys: 10 });
    await table.add(keys('a', 'b'), receipt(600));
    assert.equal(table.room, 8);
    await table.add(keys('c'), receipt(600));
    assert.equal(table.room, 0);
  });

  it('opens as the first release of the gateway stored it', async () => {
    const folder = scratchFolder();
    cpSync(fileURLToPath(new URL('../../../test/fixtures/gateway-v1', import.meta.url)), folder, {
      recursive: true,
    });
    const common = {
      membership: await readClusterFile(folder),
      retention: { ...RETENTION, seconds: 2 ** 32 },
      log: noLogger,
    };
    const answers = readFileSync(join(folder, 'receipts.jsonl'), 'utf8').split('\n');
    const answerTo = ({ table }, key) => formatReceipt(table.find(parseKey(key)).receipt);
    const pending = await openFiles({
      ...common,
      identity: join(folder, 'pending.json'),
      data: join(folder, 'data'),
    });
    assert.equal(answerTo(pending, 'first'), answers[0]);
    assert.deepEqual(pending.journal.recovered, { messages: [Buffer.from('two')], keys: keys('second') });
    await pending.close();
    const finished = await openFiles({
      ...common,
      identity: join(folder, 'finished.json'),
      data: join(folder, 'data'),
    });
    assert.equal(answerTo(finished, 'second'), answers[1]);
    await finished.close();
  });
});

describe("A gateway's next burst", () => {
  function after(count, result = undefined, size = new BurstSize(), minutes = 0) {
    size.note({ messages: Array(count), results: result && [result] }, 60_000 * minutes);
    return size.messages;
  }
  it('at most doubles, and leaves room for results twice as long', () => {
    assert.deepEqual(
      [after(1), after(100), after(100, Buffer.alloc(256)), after(100, RESULT_TOO_LARGE)],
      [8, 200, 64, 8],
    );
  });

  it('stays small for an hour or more after a long result, whatever comes between', () => {
    const [size, short] = [new BurstSize(), Buffer.alloc(2)];
    after(100, short, size, 0);
    after(100, Buffer.alloc(1024), size, 59);
    assert.deepEqual(
      [59, 60, 119, 120].map((minutes) => after(100, short, size, minutes)),
      [16, 16, 16, 200],
    );
  });
});

describe('A keyed request whose gateway dies', () => {
  let cluster;
  before(async () => {
    cluster = await startCluster({
      app: 'tickets',
      application: tickets,
      transport: memoryTransport(),
      workers: 1,
    });
  });
  after(() => cluster.stop());

  /** One run, with one request. From the write that `death` names, that file takes no more. */
  async function live(disk, message, death = undefined) {
    const { seed, journal: file } = await openIdentity(disk.identity, clusterIdOf(cluster.membership));
    let [isDead, hasBegun] = [false, false];
    async function write(name, act) {
      isDead ||= death === `before ${name}`;
      if (!isDead) await act();
      if ((isDead ||= death === `after ${name}`)) throw new Error('Killed');
    }
    const save = (value, receipt) =>
      write(receipt ? 'the receipt' : hasBegun ? 'the keys' : '', () => file.save(value, receipt));
    const store = memoryStore(disk.records);
    async function flush() {
      if (death === 'before the table') throw new Error('Killed');
      disk.records = store.keys('', 99).map((key) => [key, store.get(key)]);
      if (death === 'after the table') throw new Error('Killed');
    }
    const table = new KeyTable({ ...store, flush }, { seconds: 3600, keys: 99, bytes: 1e6 });
    const journal = await KeyJournal.open({ ...file, save }, table, assert.fail);
    const options = {
      journal,
      table,
      metrics: noMetrics,
      timeoutMs: 30_000,
      burstMessages: 8,
      why: () => '',
    };
    const [dispatcher, client] = [
      new Dispatcher(options),
      await cluster.connect({ identity: { seed, journal } }),
    ];
    hasBegun = true;
    const answer = dispatcher
      .submit(Buffer.from(message), parseKey(message), () => false)
      .catch(() => undefined);
    const sending = dispatcher.run(client).catch(() => dispatcher.abandon());
    await answer;
    dispatcher.stop();
    await sending;
    await client.stop().catch(() => {});
    await file.close();
    return answer;
  }

  for (const isUsedMeanwhile of [false, true]) {
    it(`is delivered once, at whichever write${isUsedMeanwhile ? ', though another client then uses the identity' : ''}`, async () => {
      const disk = { identity: join(scratchFolder(), 'me.json'), records: [] };
      const ticketOf = ({ receipt, index }) => Number(text(receipt.results[index]));
      let last = ticketOf(await live(disk, 'first'));
      for (const write of ['the keys', 'the receipt', 'the table']) {
        for (const death of [`before ${write}`, `after ${write}`]) {
          assert.equal(await live(disk, death, death), undefined);
          let own = 0;
          if (isUsedMeanwhile) {
            const client = await cluster.connect({ identity: disk.identity });
            own = Number(text((await client.invoke(Buffer.from('meanwhile'))).result));
            await client.stop();
          }
          const [answer, repeat] = [await live(disk, death), await live(disk, death)];
          assert.equal(formatReceipt(repeat.receipt), formatReceipt(answer.receipt));
          const expected = isUsedMeanwhile ? [last + 1, last + 2] : [0, last + 1];
          assert.deepEqual(
            [own, ticketOf(answer)].sort((a, b) => a - b),
            expected,
            death,
          );
          last = expected[1];
        }
      }
      assert.equal(ticketOf(await live(disk, 'last')), last + 1);
    });
  }
});
