import assert from 'node:assert/strict';
import fc from 'fast-check';
import { finishTask } from '../../actors/runtime/task.js';
import { Checkpoints } from '../../actors/server/state/checkpoints.js';
import { Deduplication } from '../../actors/server/state/deduplication.js';
import { Directory } from '../../actors/server/state/directory.js';
import { Ledger } from '../../actors/server/state/ledger.js';
import { logOnly } from '../../actors/server/support/application.js';
import { inPlace } from '../../actors/verifier/crew.js';
import { packStragglers } from '../../protocol/batch.js';
import { EMPTY, hasBit, hash } from '../../protocol/bytes.js';
import { toColumns } from '../../protocol/entry.js';
import { bitmapOf, refusalsOf } from '../../protocol/outcomes.js';
import { memoryStore } from '../../storage/memory-store.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { signedBatch } from '../support/batches.js';

const keysOf = (i) => cheapCrypto.signer(Buffer.from(`${i}`));

function batchOf(sequence, rows) {
  const entries = rows.map(({ parity = true, text }) => ({
    parity,
    burst: false,
    payload: Buffer.from(text),
  }));
  const stragglers = rows.flatMap(({ own }, index) =>
    own === undefined ? [] : { index, sequence: own, signature: Buffer.alloc(64) },
  );
  return {
    entries: toColumns(
      Uint32Array.from(rows, ({ id }) => id),
      entries,
    ),
    sequence,
    multiSignature: null,
    stragglers: packStragglers(stragglers),
  };
}

function filter(table, batch) {
  const [runs] = finishTask(table.filter([batch], 0, inPlace));
  return { skipped: bitmapOf(runs, (fate) => fate !== 'delivered'), refused: refusalsOf({ runs }) };
}

describe('Deduplication', () => {
  it('6: follows a plain model, across pages and large sequence numbers', () => {
    const ids = [0, 1, 2, 2 ** 20 - 1, 2 ** 20];
    const sequence = fc.constantFrom(0, 1, 2, 3, 2 ** 31, 2 ** 32 - 1, 2 ** 32, 2 ** 48 - 1);
    const text = fc.constantFrom(
      '',
      '\0',
      'a',
      'x'.repeat(8),
      'x'.repeat(9),
      `${'x'.repeat(8)}y`,
      'x'.repeat(27),
      `${'x'.repeat(26)}y`,
      'x'.repeat(40),
      `${'x'.repeat(39)}y`,
    );
    const row = fc.record({
      id: fc.constantFrom(...ids),
      parity: fc.boolean(),
      text,
      own: fc.option(sequence, { nil: undefined, freq: 2 }),
    });
    const rows = fc
      .uniqueArray(row, { selector: ({ id }) => id, minLength: 1 })
      .map((all) => all.sort((a, b) => a.id - b.id));
    const table = new Deduplication();
    table.reserve(2 ** 20 + 1);
    const property = fc.property(fc.array(fc.tuple(sequence, rows)), (batches) => {
      for (const id of ids) table.parts(id, 1).forEach((part) => part.fill(0));
      const last = new Map();
      for (const [shared, batch] of batches) {
        const { skipped, refused } = filter(table, batchOf(shared, batch));
        batch.forEach(({ id, parity, text, own = shared }, i) => {
          const isRepeat = last.get(id)?.entry === `${parity}${text}`;
          const isRefused = !isRepeat && own <= last.get(id)?.sequence;
          assert.deepEqual([hasBit(skipped, i), hasBit(refused, i)], [isRepeat || isRefused, isRefused]);
          if (!isRepeat && !isRefused) last.set(id, { entry: `${parity}${text}`, sequence: own });
        });
      }
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  it('gives each straggler of a long batch its own number, and each entry its own parity', () => {
    const table = new Deduplication();
    table.reserve(3000);
    const rows = (of) =>
      Array.from({ length: 2500 }, (_, id) => ({ id, text: 'x'.repeat(id % 50), ...of(id) }));
    filter(
      table,
      batchOf(
        5,
        rows(() => ({})),
      ),
    );
    const [isRepeat, isStale] = [(id) => id % 3 === 0, (id) => id % 1024 < 2 || id % 1024 === 1023];
    const next = rows((id) => ({ parity: isRepeat(id), own: isStale(id) ? 5 : undefined }));
    const { skipped, refused } = filter(table, batchOf(6, next));
    assert.deepEqual(
      next.map(({ id }) => [hasBit(skipped, id), hasBit(refused, id)]),
      next.map(({ id }) => [isRepeat(id) || isStale(id), !isRepeat(id) && isStale(id)]),
    );
  });
});

describe('The ledger', () => {
  function ledgerOf(clients) {
    const ledger = new Ledger(logOnly(), 1000, Buffer.alloc(16));
    for (let i = 0; i < clients; i++) ledger.directory.rank(keysOf(i));
    ledger.deduplication.reserve(clients);
    return ledger;
  }

  it('10: awaits a batch only until it is delivered or expires', () => {
    const ledger = ledgerOf(1);
    const { bytes } = signedBatch(cheapCrypto, EMPTY, [keysOf(0)], [[0, 'a', 'multi']]);
    const witness = { kind: 'messages', digest: hash(bytes), root: hash(), expiry: 10 };
    assert.equal(ledger.deliver(witness, bytes).batch.count, 1);
    assert.deepEqual(
      [witness, { digest: hash(), expiry: 1 }, { digest: hash(), expiry: 2 }].map((w) => ledger.awaits(w)),
      [false, false, true],
    );
  });

  it('writes the same checkpoint whether or not deliveries go on meanwhile', () => {
    const [still, moving] = [false, true].map((keepsDelivering) => {
      const [ledger, checkpoints] = [ledgerOf(9000), new Checkpoints(memoryStore())];
      const deliver = (n) =>
        filter(
          ledger.deduplication,
          batchOf(
            n,
            [5, 8191, 8192, 8999].map((id) => ({ id, text: `${n}` })),
          ),
        );
      deliver(0);
      const steps = checkpoints.write(finishTask(ledger.capture()), EMPTY);
      for (let n = 1; n === 1 || !steps.next().done; n++) {
        if (!keepsDelivering) continue;
        deliver(n);
        ledger.directory.rank(keysOf(-n));
      }
      return checkpoints;
    });
    assert.deepEqual(moving.list, still.list);
    const restored = ledgerOf(0);
    finishTask(restored.restore(moving.latest, moving.chunks));
    assert.deepEqual(
      [restored.directory.rank(keysOf(8999)), restored.directory.rank(keysOf(-1))],
      [8999, 9000],
    );
    const { skipped, refused } = filter(
      restored.deduplication,
      batchOf(0, [
        { id: 5, text: '0' },
        { id: 6, text: '0' },
        { id: 8192, text: '1' },
      ]),
    );
    assert.deepEqual([skipped[0], refused[0]], [0b101, 0b100]);
  });

  it('spaces checkpoints by the size of the state', () => {
    const decisionsUntilDue = (ledger) => {
      while (!ledger.isCheckpointDue) ledger.endDecision();
      return ledger.index;
    };
    assert.deepEqual(
      [0, 128, 1280].map((clients) => decisionsUntilDue(ledgerOf(clients))),
      [1, 9, 90],
    );
  });
});

describe('The directory', () => {
  it('gives dense ids, and the same id again, as it grows', () => {
    const directory = new Directory(Buffer.alloc(16));
    const all = [...new Array(1500).keys()];
    for (let pass = 0; pass < 2; pass++)
      assert.deepEqual(
        all.map((i) => directory.rank(keysOf(i))),
        all,
      );
  });
});
