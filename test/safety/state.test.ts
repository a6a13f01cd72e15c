import assert from 'node:assert/strict';
import { finishTask } from '../../actors/runtime/task.js';
import { auditor } from '../../actors/server/auditor.js';
import { stateTransfer } from '../../actors/server/state-transfer.js';
import { Checkpoints } from '../../actors/server/state/checkpoints.js';
import { Pins } from '../../actors/server/state/pins.js';
import { Standing } from '../../actors/server/state/standing.js';
import { EMPTY, hash } from '../../protocol/bytes.js';
import { witnessFormat } from '../../protocol/witness.js';
import { memoryStore } from '../../storage/memory-store.js';
import { ledgerOf, messages } from './batches.js';
import { Cast } from './cast.js';
import { Gate, solo } from './solo.js';

const { committee } = new Cast();
const [X, Y] = ['x', 'y'].map((text) => hash(Buffer.from(text)));

describe("A server's standing", () => {
  const decision = (expiry) => ({
    payloads: [witnessFormat.encode({ kind: 'messages', digest: X, root: X, expiry, shards: [] })],
  });

  it('objects until the batches decided before the restart are applied, and to no later ones', () => {
    for (let last = 0; last <= 9; last++) {
      const log = Array.from({ length: last }, (_, i) => decision(i + 1));
      const ledger = { index: 0, awaits: ({ expiry }) => expiry >= last };
      const standing = new Standing(ledger, { read: (index) => log[index - 1] });
      log.push(decision(last + 1));
      for (; ledger.index <= last; ledger.index++) assert.equal(!!standing.objection, ledger.index < last);
    }
  });

  it('does not wait for decisions that change nothing', () => {
    const ordering = { read: (index) => (index === 1 ? decision(1) : undefined) };
    assert.equal(new Standing({ index: 0, awaits: () => false }, ordering).objection, undefined);
  });

  it('objects while outvoted or restoring, and not for want of a quorum', () => {
    const objectionOf = ({ drift, isRestoring }) =>
      Object.assign(new Standing({ index: 0, isRestoring }, { read: () => undefined }), { drift }).objection;
    assert.match(objectionOf({ drift: 'outvoted' }), /contradicts/);
    assert.match(objectionOf({ isRestoring: true }), /catching up/);
    assert.equal(objectionOf({ drift: 'noQuorum' }), undefined);
  });
});

describe('An auditor', () => {
  function audited() {
    const [ledger, standing, lines] = [ledgerOf(1), {}, []];
    const log = { info: () => lines.push('info'), error: () => lines.push('error') };
    const behaviour = auditor({ committee, me: 0, ledger, own: { standing } });
    const start = (self) => behaviour.start(Object.create(self, { log: { value: log } }));
    const { tell, wait } = solo(() => ({ ...behaviour, start }), new Gate(), 'send');
    return {
      lines,
      standing,
      /** Returns the server's own hash. */
      async reach(height) {
        await tell();
        ledger.height = height - 1;
        const batch = messages([[0, `${height}`, 'multi']]);
        ledger.deliver(batch, batch.bytes);
        return (await tell()).at(-1).message.marks.at(-1).digest;
      },
      /** Servers 1 and up report these hashes. Returns the drift. */
      async hear(height, ...digests) {
        const marksOf = (digest) => [{ height, digest }];
        await tell(...digests.map((one, i) => ({ type: 'stateMarks', from: i + 1, marks: marksOf(one) })));
        return standing.drift;
      },
      driftAfter: (durationMs) => wait(durationMs).then(() => standing.drift),
    };
  }

  it('gives the verdict of a quorum at once, and that there is none when all have spoken or had time', async () => {
    const cases = [
      [(own) => [own, own, X], undefined, undefined],
      [(own) => [own, X], undefined, undefined],
      [() => [X, X, X], 'outvoted', 'outvoted'],
      [(own) => [own, X, X], 'noQuorum', 'noQuorum'],
      [() => [X, X, Y], 'noQuorum', 'noQuorum'],
      [() => [X, X], undefined, 'noQuorum'],
    ];
    for (const [reportsOf, atOnce, later] of cases) {
      const { reach, hear, driftAfter, lines } = audited();
      assert.equal(await hear(32, ...reportsOf(await reach(32))), atOnce);
      assert.equal(await driftAfter(2000), later);
      assert.deepEqual(lines, later ? ['error'] : []);
    }
  });

  it('doubts a migration until a quorum has the same state', async () => {
    const { reach, hear, standing } = audited();
    standing.doubtsMigration = true;
    const own = await reach(32);
    await hear(32, own, X, X);
    assert.equal(standing.doubtsMigration, true);
    await hear(32, own, own);
    assert.equal(standing.doubtsMigration, false);
  });

  it('keeps its verdict when a peer takes a report back', async () => {
    const { reach, hear } = audited();
    const own = await reach(32);
    await hear(32, own, own, own);
    await reach(64);
    assert.equal(await hear(64, X, X, X), 'outvoted');
    assert.equal(await hear(32, own, own), 'outvoted');
  });

  it("lifts a quorum's verdict only when a quorum agrees", async () => {
    const { reach, hear, lines } = audited();
    await reach(32);
    assert.equal(await hear(32, X, X, Y), 'noQuorum');
    assert.equal(await hear(32, X, X, X), 'outvoted');
    const own = await reach(64);
    assert.equal(await hear(64, own), 'outvoted');
    assert.equal(await hear(64, own, X, Y), 'outvoted');
    assert.equal(await hear(64, own, own), undefined);
    assert.deepEqual(lines, ['error', 'error', 'info']);
  });

  it('passes over a height that has no verdict yet', async () => {
    const { reach, hear } = audited();
    await reach(32);
    await reach(64);
    assert.equal(await hear(32, X, X, X), 'outvoted');
  });
});

describe('State transfer', () => {
  function transferring() {
    const [gate, disk, ledger] = [new Gate(), memoryStore(), ledgerOf(1)];
    const store = { ...disk, flush: () => gate.pass(disk.flush()) };
    const pins = new Pins(store);
    const checkpoints = new Checkpoints(store, pins);
    const history = { extent: { prunedIndex: 0, position: 0 }, record: () => undefined };
    const context = { committee, me: 0, store, ledger, history, checkpoints, own: { pins } };
    function checkpoint() {
      ledger.endDecision();
      for (const steps = checkpoints.write(finishTask(ledger.capture()), EMPTY); !steps.next().done;);
      return checkpoints.list.at(-1);
    }
    return { ...solo(() => stateTransfer(context), gate, 'send', 'stable'), ...context, gate, checkpoint };
  }
  const holds = (from, ...checkpoints) => ({ type: 'progress', from, prunedIndex: 9, checkpoints });
  const CHECKPOINTED = { type: 'checkpointed' };
  const stableIn = (emitted) => emitted.filter(({ type }) => type === 'stable').map(({ index }) => index);

  it('announces a checkpoint once it is on disk', async () => {
    const { tell, tellStalled, checkpoint } = transferring();
    assert.deepEqual(await tell(CHECKPOINTED), []);
    const id = checkpoint();
    const [early, late] = await tellStalled(CHECKPOINTED);
    assert.deepEqual([early, late[0].to, late[0].message.checkpoints], [[], [1, 2, 3], [id]]);
  });

  it('calls a checkpoint stable once, when a quorum holds the same bytes, and then keeps it', async () => {
    const { tell, checkpoint, checkpoints } = transferring();
    const id = checkpoint();
    assert.deepEqual(stableIn(await tell(holds(1, id), holds(2, { ...id, digest: X }), CHECKPOINTED)), []);
    assert.deepEqual(stableIn(await tell(holds(3, id), CHECKPOINTED)), [1]);
    assert.deepEqual(stableIn(await tell(CHECKPOINTED)), []);
    const later = [checkpoint(), checkpoint()];
    assert.deepEqual(checkpoints.held, [id, ...later]);
  });

  it('does not call a checkpoint stable that was dropped during the flush', async () => {
    const { tell, checkpoint, gate } = transferring();
    const id = checkpoint();
    await gate.closedDuring(async () => {
      await tell(holds(1, id), holds(2, id), CHECKPOINTED);
      for (let i = 0; i < 2; i++) checkpoint();
    });
    assert.deepEqual(stableIn(await tell()), []);
  });

  it('fetches the newest checkpoint ahead that f+1 peers hold', async () => {
    async function fetched(...reports) {
      const { tell, wait, ledger } = transferring();
      ledger.index = 2;
      await tell(...reports);
      return (await wait(1000)).map(({ message }) => message.digest).at(0);
    }
    const [here, next, last] = [X, X, Y].map((digest, i) => ({ index: 2 + i, digest }));
    assert.equal(await fetched(holds(1, here), holds(2, here)), undefined);
    assert.equal(await fetched(holds(1, next, next), holds(2, { ...next, digest: Y })), undefined);
    assert.equal(await fetched(holds(1, next, last), holds(2, next)), X);
    assert.equal(await fetched(holds(1, next, last), holds(2, next, last)), Y);
  });
});
