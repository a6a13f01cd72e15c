import assert from 'node:assert/strict';
import { archivist } from '../../actors/changes/archivist.js';
import { bystander } from '../../actors/changes/bystander.js';
import { hasStateFor, joiner } from '../../actors/changes/joiner.js';
import { finishTask } from '../../actors/runtime/task.js';
import { Heritage } from '../../actors/server/state/heritage.js';
import { openArchive } from '../../actors/server/state/recovery.js';
import { logOnly } from '../../actors/server/support/application.js';
import { extendLog } from '../../actors/server/support/log-digest.js';
import { EMPTY, hash } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { memoryStore } from '../../storage/memory-store.js';
import { ledgerOf, messages } from './batches.js';
import { chainOf, changed, FIRST, gatedStore, SECOND, terms, X, Y } from './epochs.js';
import { Gate, solo } from './solo.js';

/** A server of the epoch before, with a checkpoint after each of its heights. The first batch is of version 1. */
function predecessor(heights = 4) {
  const ledger = ledgerOf(1, { ...logOnly(), snapshot: () => Buffer.from(`state ${ledger.height}`) });
  const [archive, chunks, ids, past, logs] = [openArchive(memoryStore()), new Map(), [], [], [ledger.digest]];
  for (let sequence = 0; sequence < heights; sequence++) {
    const batch = messages([[0, `${sequence}`, 'multi']], { sequence });
    const { record } = ledger.deliver(sequence > 0 ? batch : { ...batch, kind: 'messagesV1' }, batch.bytes);
    archive.history.append(record, batch.bytes);
    ledger.endDecision();
    const { checkpoints } = archive;
    for (const steps = checkpoints.write(finishTask(ledger.capture()), EMPTY); !steps.next().done;);
    const [id, { directory, deduplication, application }] = [checkpoints.list.at(-1), checkpoints.latest];
    for (const digest of [id.digest, ...directory, ...deduplication, ...application])
      chunks.set(digest.toString('hex'), checkpoints.chunks.get(digest));
    ids.push(id);
    past.push({ skipped: record.skipped, outcome: sequence > 0 ? record.outcome : null, bytes: batch.bytes });
    logs.push(record.log);
  }
  return { ...archive, chunks, ids, past, logs };
}
const OLD = predecessor();

describe("The log's running digest", () => {
  it('covers what came before, the batch, what was skipped, and the outcome or its absence', () => {
    const variants = [
      [X, X, X, X],
      [Y, X, X, X],
      [X, Y, X, X],
      [X, X, Y, X],
      [X, X, X, Y],
      [X, X, X, null],
    ];
    assert.equal(new Set(variants.map((parts) => extendLog(...parts).toString('hex'))).size, 6);
  });
});

describe('A heritage', () => {
  const { past, logs } = OLD;
  function begun(height, store = memoryStore()) {
    const heritage = new Heritage(store);
    heritage.begin({ height, digest: logs[height] });
    return heritage;
  }

  it('takes only the heights that hash to its first', () => {
    const heritage = begun(4);
    for (const flaw of [{ bytes: X }, { skipped: X }, { outcome: X }, { outcome: null }])
      assert.equal(heritage.prepend(logs[3], [{ ...past[3], ...flaw }]), false);
    assert.equal(heritage.prepend(logs[2], [past[2]]), false);
    assert.deepEqual([heritage.span.first, heritage.entry(4)], [5, undefined]);
  });

  it('grows backwards to the first height, through restarts', () => {
    const store = memoryStore();
    for (const first of [3, 2, 1]) {
      const heritage = begun(4, store);
      assert.deepEqual([heritage.span.first, heritage.span.isGrowing], [first === 3 ? 5 : first + 1, true]);
      assert.equal(heritage.prepend(logs[first - 1], past.slice(first - 1, heritage.span.first - 1)), true);
    }
    const heritage = new Heritage(store);
    assert.deepEqual([heritage.span.isGrowing, begun(0).span.isGrowing], [false, false]);
    for (const [i, { bytes }] of past.entries())
      assert.deepEqual([heritage.batch(i + 1), heritage.entry(i + 1).log], [bytes, logs[i + 1]]);
  });

  it('gives up its oldest height, and then grows no more', () => {
    const [store, empty] = [memoryStore(), new Heritage(memoryStore())];
    const heritage = begun(4, store);
    heritage.prepend(logs[2], past.slice(2));
    assert.equal(heritage.removeOldest(), true);
    const { first, before, isGrowing } = new Heritage(store).span;
    assert.deepEqual([first, before, isGrowing, heritage.batch(3)], [4, logs[3], false, undefined]);
    assert.deepEqual(
      [heritage, heritage, empty].map((one) => one.removeOldest()),
      [true, false, false],
    );
  });

  it('removes what an earlier one left, and nothing of its own', () => {
    const store = memoryStore();
    assert.equal(new Heritage(store).removeLeftover(), false);
    assert.equal(begun(2, store).removeLeftover(), false);
    begun(2, store).prepend(logs[1], [past[1]]);
    const heritage = begun(4, store);
    heritage.prepend(logs[3], [past[3]]);
    assert.deepEqual([heritage.removeLeftover(), heritage.removeLeftover()], [true, false]);
    assert.deepEqual([store.keys('heritage/', 9).length, heritage.batch(4)], [3, past[3].bytes]);
  });
});

describe('An archivist', () => {
  function archiving(history, hasState = true) {
    const [gate, checkpoints, yes] = [new Gate(), { held: [] }, () => true];
    const needs = { epoch: 1, store: gatedStore(gate), history, checkpoints, hasState };
    return solo(() => archivist({ ...needs, isServing: yes, canRun: yes }), gate, 'send');
  }

  it('calls itself complete only with the state and the log, once they are durable', async () => {
    async function says(hasState, isInheriting) {
      const { tellStalled } = archiving({ isInheriting: () => isInheriting }, hasState);
      const [early, [{ message }]] = await tellStalled({ type: 'askSituation', from: -1 });
      assert.deepEqual(early, []);
      return message.isComplete;
    }
    assert.deepEqual(
      [await says(true, false), await says(false, false), await says(true, true)],
      [true, false, false],
    );
  });

  /** The heights 1 to 3 are durable. */
  async function page(height, { oldestHeight = 1, size = 1 } = {}) {
    const { tell } = archiving({
      extent: { oldestHeight },
      durableHeight: 3,
      entryAt: (at) => ({ skipped: EMPTY, outcome: null, size, log: at > 0 ? OLD.logs[at] : X }),
      read: (at) => ({ bytes: Buffer.of(at) }),
    });
    const [{ message }] = await tell({ type: 'askPast', from: -1, height });
    return [
      OLD.logs.findIndex((log) => log.equals(message.before)),
      message.entries.map(({ bytes }) => bytes[0]),
    ];
  }

  it('shows durable heights only, with the digest before them', async () => {
    assert.deepEqual(await page(3), [0, [1, 2, 3]]);
    assert.deepEqual(await page(3, { oldestHeight: 2 }), [2, [3]]);
    assert.deepEqual(await page(4), [0, []]);
  });

  it('shows no more than fits a frame', async () => {
    assert.deepEqual(await page(3, { size: 256 * 1024 }), [1, [2, 3]]);
    assert.deepEqual(await page(3, { size: LIMITS.batchBytes }), [2, [3]]);
    assert.deepEqual(await page(3, { size: LIMITS.frameBytes }), [0, []]);
  });
});

describe('A bystander', () => {
  it("lets go once a quorum of this epoch's servers is complete", async () => {
    let isTakenOver = false;
    const visit = { chain: chainOf(SECOND), peers: [0, 1, 2, 3, 4] };
    const { tell } = solo(() => bystander(visit, () => (isTakenOver = true)), new Gate());
    const says = (from, other = {}) => ({ type: 'situation', from, epoch: 1, isComplete: true, ...other });
    await tell(says(0), says(1), says(1), says(4), says(2, { epoch: 0 }), says(3, { isComplete: false }));
    assert.equal(isTakenOver, false);
    await tell(says(2));
    assert.equal(isTakenOver, true);
  });
});

describe('A joiner', () => {
  const [earlier, opening, later] = OLD.ids;
  const NEXT = changed(FIRST, terms([4, 5, 6, 7]), { height: 2, index: 2, checkpoint: opening.digest });
  const holds = (from, ...checkpoints) => ({ type: 'situation', from, checkpoints });

  /** Peers 0 to 3 are of this epoch, and 4 and 5 of the one before. */
  function joining(archiveOf = openArchive) {
    const [gate, disk, joined] = [new Gate(), memoryStore(), []];
    const store = gatedStore(gate, disk);
    const archive = archiveOf(store);
    const visit = { chain: chainOf(NEXT), peers: [0, 1, 2, 3, 4, 5] };
    const onJoined = () => joined.push(archive.checkpoints.list.at(-1));
    const actor = solo(
      ({ accounts }) => joiner({ ...visit, accounts }, store, archive, onJoined),
      gate,
      'send',
    );
    const asks = async (...told) =>
      (await actor.tell(...told)).filter(({ message }) => message.type === 'askPiece');
    const piece = ({ to: [from], message: { digest } }) => {
      return { type: 'piece', from, digest, bytes: OLD.chunks.get(digest.toString('hex')) };
    };
    async function serve(...told) {
      for (let asked = await asks(...told); asked.length > 0;) asked = await asks(...asked.map(piece));
    }
    return { ...actor, ...archive, disk, store, gate, joined, asks, piece, serve };
  }

  it('is not needed by a server that has the certified checkpoint, or a later one', () => {
    const latest = [opening, later, undefined, earlier, { ...opening, digest: X }];
    assert.deepEqual(
      latest.map((one) => hasStateFor(NEXT, one)),
      [true, true, false, false, false],
    );
    assert.equal(hasStateFor(FIRST, undefined), true);
  });

  it("fetches the certified checkpoint, or a later one that f+1 of this epoch's servers hold", async () => {
    const wanted = async (...reports) =>
      (await joining().asks(...reports)).map(({ to, message }) => [...to, message.digest]);
    assert.deepEqual(await wanted(holds(0, earlier), holds(5, opening)), [[5, opening.digest]]);
    assert.deepEqual(await wanted(holds(0, later), holds(4, later), holds(5, later)), []);
    assert.deepEqual(await wanted(holds(0, later), holds(1, later)), [[0, later.digest]]);
  });

  it('stays with the checkpoint that it is fetching, and starts over only for a further holder of that', async () => {
    const counts = async (...reports) => {
      const { asks } = joining();
      const asked = [];
      for (const report of reports) asked.push((await asks(report)).length);
      return asked;
    };
    assert.deepEqual(
      await counts(holds(4, opening), holds(0, later), holds(1, later), holds(5, opening)),
      [1, 0, 0, 1],
    );
    assert.deepEqual(await counts(holds(0, later), holds(1, later), holds(4, opening)), [0, 1, 0]);
    assert.deepEqual(await counts(holds(4, opening), holds(4), holds(4, opening)), [1, 0, 0]);
  });

  it('joins once, with every chunk, and with a log that goes on from the checkpoint', async () => {
    const { serve, wait, joined, checkpoints, history } = joining();
    await serve(holds(4, opening));
    await wait(4000);
    await serve(holds(0, later), holds(1, later));
    assert.deepEqual([joined, checkpoints.list], [[opening], [opening]]);
    const ledger = ledgerOf(0);
    finishTask(ledger.restore(checkpoints.latest, checkpoints.chunks));
    assert.deepEqual([history.extent.height, history.heritage.span.before], [2, OLD.logs[2]]);
  });

  it('joins only once the checkpoint is durable, and inherits no log that it has', async () => {
    const { gate, tell, joined, history } = joining((store) => {
      const archive = openArchive(store);
      for (const chunk of OLD.chunks.values()) archive.checkpoints.chunks.put(chunk);
      archive.history.jump({ index: 2, position: 2, height: 2 });
      return archive;
    });
    await gate.closedDuring(async () => assert.deepEqual([await tell(holds(4, opening)), joined], [[], []]));
    await tell();
    assert.deepEqual([joined, history.heritage.span], [[opening], undefined]);
  });

  it('stores no false piece, and keeps the true ones from being collected', async () => {
    const { asks, piece, checkpoints, pins, joined } = joining();
    const first = (await asks(holds(4, opening), holds(5, opening))).at(-1);
    const [again] = await asks({ ...piece(first), bytes: hash() });
    assert.equal(checkpoints.chunks.has(opening.digest), false);
    const rest = await asks(piece(again));
    assert.deepEqual([pins.incoming.length, joined], [1 + rest.length, []]);
  });
});
