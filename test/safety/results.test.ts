import assert from 'node:assert/strict';
import { finishTask } from '../../actors/runtime/task.js';
import { Checkpoints } from '../../actors/server/state/checkpoints.js';
import { LastResults } from '../../actors/server/state/last-results.js';
import { Pins } from '../../actors/server/state/pins.js';
import { Promises } from '../../actors/server/state/promises.js';
import { Answers } from '../../actors/server/support/answers.js';
import { logOnly } from '../../actors/server/support/application.js';
import { addRepeatedResults, cellsOf } from '../../actors/server/support/batch-outcomes.js';
import { chunksOf } from '../../actors/server/support/manifest.js';
import { encodeBatch, packStragglers } from '../../protocol/batch.js';
import { EMPTY } from '../../protocol/bytes.js';
import { packEntry, toColumns } from '../../protocol/entry.js';
import { LIMITS } from '../../protocol/limits.js';
import { outcomesFormat, resultsByEntry } from '../../protocol/outcomes.js';
import { isResultTooLarge, packResults, unpackResults } from '../../protocol/results.js';
import { memoryStore } from '../../storage/memory-store.js';
import { Random } from '../../testing/world/random.js';
import { CLIENTS, ledgerOf, sealed } from './batches.js';

const SIGNATURE = CLIENTS[0].sign(EMPTY);
const MULTI_SIGNATURE = Buffer.alloc(96);

/** Answers a message with all but its first byte, and a batch of one-byte messages not at all. */
const echo = () => ({
  ...logOnly(),
  snapshot: () => Buffer.from('state'),
  restore: (snapshot) => assert.equal(`${snapshot}`, 'state'),
  apply: (batch, _, { answer }) =>
    [...batch].forEach(({ message }, i) => message.length > 1 && answer(i, message.subarray(1))),
});

/** A row is `{ id, burst, own }`, where `own` is a straggler's sequence number. Returns the outcome. */
function deliver(ledger, rows, sequence, kind = 'messages') {
  const stragglers = rows.flatMap(({ own }, index) =>
    own === undefined ? [] : { index, sequence: own, signature: SIGNATURE },
  );
  const body = encodeBatch({
    entries: toColumns(
      Uint32Array.from(rows, ({ id }) => id),
      rows.map(({ burst }) => packEntry(true, burst)),
    ),
    sequence,
    multiSignature: stragglers.length < rows.length ? MULTI_SIGNATURE : null,
    stragglers: packStragglers(stragglers),
  });
  const batch = sealed('messages', body, 500 + ledger.position);
  return ledger.deliver({ ...batch, kind }, batch.bytes).record.outcome;
}

const row = (id, resultBytes, fill = 1) => ({ id, burst: [Buffer.alloc(1 + resultBytes, fill)] });

describe('The outcomes of a batch', () => {
  it('match a model, with repeats, stragglers, refusals, bursts and version 1 batches mixed', () => {
    const [random, ledger, model] = [new Random(1), ledgerOf(8, echo()), new Map()];
    const drawBurst = (sizes) =>
      Array.from({ length: random.pick([1, 1, 3]) }, () => random.bytes(1 + random.pick(sizes)));
    for (let round = 0; round < 80; round++) {
      const sizes = random.pick([[0], [0, 1, 2, 3, 4], [0, 3, 31, 32, 200]]);
      const [isCalm, isV1, sequence] = [random.chance(0.3), random.chance(0.1), 2 + round];
      const rows = [0, 1, 2, 3, 4, 5, 6, 7]
        .filter((id) => id === round % 8 || random.chance(0.8))
        .map((id) => ({
          id,
          burst: (!isCalm && random.chance(0.3) && model.get(id)?.burst) || drawBurst(sizes),
          own: random.chance(0.3) ? sequence - random.between(0, isCalm ? 0 : 2) : undefined,
        }));
      const fates = rows.map(({ id, burst, own = sequence }) => {
        const last = model.get(id);
        if (last && Buffer.concat(last.burst).equals(Buffer.concat(burst))) return ['repeat', last.own];
        if (last && own <= last.own) return ['refused', 0];
        model.set(id, { burst, own });
        return ['delivered', own];
      });
      const fresh = rows.filter((_, i) => fates[i][0] === 'delivered');
      if (!isV1 && fresh.some(({ burst }) => burst.some(({ length }) => length > 1)))
        for (const { id, burst } of fresh)
          model.get(id).packed = packResults(burst.map((message) => message.subarray(1)));

      const outcome = deliver(ledger, rows, sequence, isV1 ? 'messagesV1' : 'messages');
      const long = [...model.values()].filter(({ packed }) => packed?.length > 3);
      assert.equal(
        ledger.lastResults.longBytes,
        long.reduce((sum, { packed }) => sum + 8 + packed.length, 0),
      );
      assert.equal(
        Buffer.concat([...ledger.lastResults.longChunks(64)]).length,
        ledger.lastResults.longBytes,
      );
      if (isV1) continue;
      const outcomes = outcomesFormat.decode(outcome);
      assert.deepEqual(
        outcomes.runs.map(({ end, fate, sequence }) => [end, fate, sequence]),
        fates.flatMap((fate, i) => (`${fate}` === `${fates[i + 1]}` ? [] : [[i + 1, ...fate]])),
      );
      assert.deepEqual(
        rows.map((_, i) => resultsByEntry(outcomes)(i)),
        rows.map(({ id }, i) => (fates[i][0] === 'refused' ? undefined : model.get(id).packed)),
      );
    }
  });

  it('are the same for codes as for results of one byte, and so is what is kept', () => {
    const coding = {
      ...echo(),
      apply(batch, clients, context) {
        if (batch.height === 1) return echo().apply(batch, clients, context);
        context.codes().set([...batch].map(({ message }) => message[1]));
      },
    };
    const burst = { id: 1, burst: [Buffer.of(0, 8), Buffer.of(0, 9)] };
    const batches = [
      [row(0, 40), row(1, 2), row(2, 40)],
      [row(0, 1, 255), row(1, 1, 0)],
      [row(0, 1, 255), burst],
      [burst, row(2, 40)],
      [row(0, 1, 7), { id: 1, burst: burst.burst.toReversed() }],
    ];
    const [coded, answered] = [coding, echo()].map((application) => {
      const ledger = ledgerOf(3, application);
      return batches.map((rows, i) => [deliver(ledger, rows, i), ledger.lastResults.longBytes]);
    });
    assert.deepEqual(coded, answered);
  });

  it('have cells for an empty result, and none for no result', () => {
    assert.deepEqual([cellsOf([EMPTY], 1).cellBytes, cellsOf([undefined], 1).cellBytes], [1, 0]);
  });

  it('postpone the long results that find no room, and not the same at each height', () => {
    const half = Buffer.alloc(LIMITS.repeatedResultBytes / 2);
    const last = { get: (client) => (client === 3 ? Buffer.alloc(31) : half) };
    const filtered = { skipped: Buffer.of(0b1111), refused: EMPTY };
    const unlucky = new Set();
    for (let height = 1; height <= 16; height++) {
      const results = [];
      const postponed = [
        ...addRepeatedResults(results, Uint32Array.of(0, 1, 2, 3, 4), filtered, last, height),
      ];
      assert.deepEqual([postponed.length, results[postponed[0]]], [1, undefined]);
      assert.equal(results.filter(Boolean).length, 3);
      unlucky.add(postponed[0]);
    }
    assert.deepEqual([...unlucky].sort(), [0, 1, 2]);
  });

  it('call a repeat postponed if its results found no room', () => {
    const ledger = ledgerOf(1, echo());
    deliver(ledger, [row(0, 1)], 0);
    ledger.lastResults.get = () => Buffer.alloc(LIMITS.repeatedResultBytes + 1);
    assert.equal(outcomesFormat.decode(deliver(ledger, [row(0, 1)], 1)).runs[0].fate, 'postponed');
  });
});

describe("An application's answers", () => {
  const answersTo = (clients) => new Answers({ count: clients.length, clients });
  const fits = (answers, index, bytes) => {
    answers.answer(index, new Uint8Array(bytes));
    return !isResultTooLarge(answers.pack(index, index + 1));
  };
  const LARGEST = LIMITS.resultBytes;

  it('are codes or results, and never both', () => {
    const [coded, answered] = [answersTo([0, 0]), answersTo([0, 0])];
    assert.equal(coded.areGiven, false);
    coded.codes()[0] = 7;
    coded.codes()[1] = 9;
    answered.answer(1, Buffer.of(5));
    assert.ok(coded.areGiven && answered.areGiven);
    assert.deepEqual(unpackResults(coded.pack(0, 2), 2), [Buffer.of(7), Buffer.of(9)]);
    assert.deepEqual(unpackResults(answered.pack(0, 2), 2), [EMPTY, Buffer.of(5)]);
    assert.throws(() => coded.answer(0, EMPTY), /both/);
    assert.throws(() => answered.codes(), /both/);
  });

  it('are bytes, for a message of the batch', () => {
    for (const index of [-1, 0.5, 2]) assert.throws(() => answersTo([0, 1]).answer(index, EMPTY), /index/);
    assert.throws(() => answersTo([0]).answer(0, 'text'), /Uint8Array/);
  });

  it('are held to the limits of a message and of a burst', () => {
    const count = LIMITS.burstResultBytes / LARGEST;
    const answers = answersTo([...new Array(count + 2).fill(0), 1]);
    assert.ok(!fits(answers, 1, LARGEST + 1));
    for (let i = 1; i <= count; i++) assert.ok(fits(answers, i, LARGEST));
    assert.deepEqual(
      [0, count + 1, count + 2].map((i) => fits(answers, i, 1)),
      [false, false, true],
    );
  });

  it('are held to the limit of a batch, but for the short ones of lone messages', () => {
    const count = LIMITS.batchResultBytes / LARGEST;
    const answers = answersTo(Array.from({ length: count + 2 }, (_, i) => i));
    for (let i = 0; i < count; i++) assert.ok(fits(answers, i, LARGEST));
    assert.deepEqual([fits(answers, count, 32), fits(answers, count + 1, 31)], [false, true]);
  });
});

describe('Checkpoints', () => {
  function finish(steps, meanwhile = () => {}) {
    while (!steps.next().done) meanwhile();
  }
  function written(ledger, checkpoints = new Checkpoints(memoryStore())) {
    ledger.endDecision();
    finish(checkpoints.write(finishTask(ledger.capture()), EMPTY));
    return checkpoints;
  }
  const resultsIn = ({ lastResults }) =>
    [0, 1, 2, 3].map((client) => lastResults.digest && lastResults.get(client));
  function used(rows = [row(0, 2), row(1, 40), row(3, 5)]) {
    const ledger = ledgerOf(4, echo());
    deliver(ledger, rows, 0);
    return ledger;
  }
  const others = [row(0, 50, 2), row(1, 1, 2), row(2, 60, 2), row(3, 6, 2)];

  it('split long results into chunks, in the order of clients', () => {
    const table = new LastResults();
    table.words.reserve(3);
    for (const client of [2, 0, 1]) table.set(Uint32Array.of(client), EMPTY, [Buffer.alloc(4)]);
    const shape = (bytes) => Array.from(table.longChunks(bytes), (chunk) => `${chunk[0]}:${chunk.length}`);
    assert.deepEqual([shape(24), shape(12)].map(String), ['0:24,2:12', '0:12,1:12,2:12']);
  });

  it('have no empty chunk', () => assert.deepEqual(chunksOf(written(ledgerOf(0)).latest), []));

  it('hold the results as they were, while deliveries go on', () => {
    for (const rows of [undefined, [row(0, 0)]]) {
      const [ledger, checkpoints] = [used(rows), new Checkpoints(memoryStore())];
      ledger.endDecision();
      const steps = checkpoints.write(finishTask(ledger.capture()), EMPTY);
      assert.deepEqual([ledger.workBytes, ledger.appSnapshotBytes], [0, 5]);
      deliver(ledger, others, 1);
      finish(steps, () => deliver(ledger, [row(1, 9, ledger.position)], ledger.position));
      assert.deepEqual(checkpoints.list, written(used(rows)).list);
      assert.equal(checkpoints.latest.version, rows ? 1 : 2);
    }
  });

  it('restore the same results into a new table and over a used one', () => {
    const source = used();
    const checkpoints = written(source);
    const ledgers = [ledgerOf(0, echo()), used(others)];
    for (const ledger of ledgers) {
      finishTask(ledger.restore(checkpoints.latest, checkpoints.chunks));
      assert.deepEqual(resultsIn(ledger), resultsIn(source));
      assert.equal(ledger.lastResults.longBytes, source.lastResults.longBytes);
    }
    const next = written(source).list;
    for (const ledger of ledgers) assert.deepEqual(written(ledger).list, next);
  });

  it("restore the application's state, count work afresh, and end the promises that they outlive", () => {
    const checkpoints = written(used());
    const restored = [];
    const ledger = ledgerOf(0, { ...echo(), restore: (snapshot) => restored.push(snapshot) });
    const promises = new Promises(memoryStore(), ledger);
    for (const expiry of [checkpoints.latest.position, 99]) {
      const digest = Buffer.alloc(32, expiry);
      promises.make({ kind: 'messages', digest, root: digest, expiry }, EMPTY, 0);
    }
    ledger.endDecision();
    finishTask(ledger.restore(checkpoints.latest, checkpoints.chunks));
    assert.deepEqual(restored, [Buffer.from(echo().snapshot())]);
    assert.deepEqual([ledger.workBytes, ledger.appSnapshotBytes], [0, 5]);
    assert.deepEqual(
      Array.from(promises.all.values(), ({ expiry }) => expiry),
      [99],
    );
  });

  it('keep the chunks of a transfer only while they are pinned', () => {
    const [store, ledger, digest] = [memoryStore(), used(), Buffer.alloc(32)];
    const pins = new Pins(store);
    const checkpoints = new Checkpoints(store, pins);
    pins.receive(Buffer.of(1), digest);
    for (const incoming of [[digest], []]) {
      pins.incoming = incoming;
      assert.equal(written(ledger, checkpoints).chunks.has(digest), incoming.length > 0);
    }
  });

  it('leave nothing of a used table when they hold no results', () => {
    const [source, ledger] = [used([row(0, 0)]), used(others)];
    const checkpoints = written(source);
    finishTask(ledger.restore(checkpoints.latest, checkpoints.chunks));
    for (const one of [source, ledger]) deliver(one, [row(1, 2)], 1);
    assert.deepEqual(resultsIn(ledger), resultsIn(source));
    assert.deepEqual(written(ledger).list, written(source).list);
  });

  it('keep the stable one beside the latest two, across a restart, and drop the rest', () => {
    const [store, ledger] = [memoryStore(), used()];
    const pins = new Pins(store);
    let checkpoints = written(ledger, new Checkpoints(store, pins));
    const held = () => checkpoints.held.map(({ index }) => index);
    const [stable, chunks] = [checkpoints.list[0], chunksOf(checkpoints.latest)];
    pins.markStable(stable);
    assert.deepEqual(held(), [1]);
    deliver(ledger, others, 1);
    const second = written(ledger, checkpoints).list[1];
    for (let i = 0; i < 2; i++) written(ledger, checkpoints);
    checkpoints = new Checkpoints(store);
    assert.deepEqual(held(), [1, 3, 4]);
    assert.ok([stable.digest, ...chunks].every((digest) => checkpoints.chunks.has(digest)));
    assert.ok(!checkpoints.chunks.has(second.digest));
  });
});
