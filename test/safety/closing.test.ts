import assert from 'node:assert/strict';
import { Subject } from 'rxjs';
import { closer } from '../../actors/changes/closer.js';
import { spawnFollower } from '../../actors/changes/follower.js';
import { finishTask } from '../../actors/runtime/task.js';
import { retriever } from '../../actors/server/retriever.js';
import { Checkpoints } from '../../actors/server/state/checkpoints.js';
import { Ledger } from '../../actors/server/state/ledger.js';
import { Standing } from '../../actors/server/state/standing.js';
import { hasServed, markNewServer, takeLossOfVotes } from '../../actors/server/state/votes.js';
import { logOnly } from '../../actors/server/support/application.js';
import { openDecision } from '../../actors/server/support/decisions.js';
import { leftoverKeys, startBackend } from '../../actors/server/support/epoch-ordering.js';
import { payloadRules } from '../../actors/server/support/payload-rules.js';
import { inPlace } from '../../actors/verifier/crew.js';
import { EMPTY } from '../../protocol/bytes.js';
import { epochOf, termsDigest } from '../../protocol/membership.js';
import { handoverStatement } from '../../protocol/statements.js';
import { memoryStore } from '../../storage/memory-store.js';
import { ledgerOf, messages } from './batches.js';
import { assertAlike } from './cast.js';
import {
  castOf,
  chainOf,
  changePayload,
  FIRST,
  gatedStore,
  SECOND,
  terms,
  THIRD,
  witnessPayload,
  X,
} from './epochs.js';
import { Gate, solo } from './solo.js';

const NEXT = terms([1, 2, 3, 4]);
const CHANGE = changePayload(SECOND, NEXT);
const BATCHES = ['a', 'b', 'c'].map((text) => messages([[0, text, 'multi']]));
const WITNESSES = BATCHES.map((batch) => witnessPayload(SECOND, batch));
const orderingOf = (...log) => ({ read: (index) => log[index - 1] && { index, payloads: log[index - 1] } });

function checkpoint(ledger, checkpoints, image = finishTask(ledger.capture())) {
  for (const steps = checkpoints.write(image, EMPTY); !steps.next().done;);
  return checkpoints.list.at(-1);
}

describe('A payload', () => {
  const rules = (ledger = ledgerOf(1)) => payloadRules(castOf(SECOND).committee, ledger);

  it('is valid as a witness or a change of this epoch', () => {
    const others = [witnessPayload(FIRST, BATCHES[0]), changePayload(FIRST, NEXT), Buffer.of(9)];
    assert.deepEqual([WITNESSES[0], CHANGE, ...others].map(rules().isValid), [
      true,
      true,
      false,
      false,
      false,
    ]);
  });

  it('is settled by its delivery, or by the end of the epoch', () => {
    const ledger = ledgerOf(1);
    const settled = () => [WITNESSES[0], WITNESSES[1], CHANGE].map(rules(ledger).isSettled);
    ledger.deliver(BATCHES[0], BATCHES[0].bytes);
    assert.deepEqual(settled(), [true, false, false]);
    ledger.endDecision(NEXT);
    assert.deepEqual(settled(), [true, true, true]);
  });

  it('is about its batch, or about the one change', () => {
    const subjects = [WITNESSES[0], CHANGE, Buffer.of(9)].map(rules().subjectOf);
    assert.deepEqual(subjects, [BATCHES[0].digest.toString('latin1'), 'change', undefined]);
  });
});

describe('The decision that holds a change', () => {
  it('has all of its batches, and the terms of its first change', () => {
    const payloads = [WITNESSES[0], CHANGE, changePayload(SECOND, terms()), WITNESSES[1]];
    const { witnesses, closing } = openDecision({ payloads });
    assertAlike(
      [witnesses.map(({ digest }) => digest), closing],
      [[BATCHES[0].digest, BATCHES[1].digest], NEXT],
    );
    assert.throws(() => openDecision({ payloads: [Buffer.of(9)] }), /only witnesses and changes/);
  });

  it('is the last that a ledger applies, and makes a checkpoint due', () => {
    const ledger = ledgerOf(1);
    assert.equal(ledger.foresee([{ index: 1 }, { index: 2, closing: NEXT }, { index: 3 }]).length, 1);
    ledger.endDecision();
    assert.equal(ledger.isCheckpointDue, false);
    ledger.endDecision(NEXT);
    assert.equal(ledger.isCheckpointDue, true);
    assert.throws(() => ledger.endDecision(), /after the end of an epoch/);
  });

  it('stays the last after a restart, until the next epoch opens and migrates the state once', () => {
    const checkpoints = new Checkpoints(memoryStore());
    const ledger = ledgerOf(1, { ...logOnly(), snapshot: () => Buffer.from('old') });
    ledger.endDecision(NEXT);
    checkpoint(ledger, checkpoints);
    function restored(index) {
      let state;
      const application = { ...logOnly(), restore: (snapshot) => (state = `${snapshot}`) };
      const migrate = (snapshot) => application.restore(`${snapshot}, migrated`);
      const next = new Ledger(application, 2 ** 20, Buffer.alloc(16), { index, height: 0, migrate });
      finishTask(next.restore(checkpoints.latest, checkpoints.chunks));
      const fresh = [next.isFreshlyMigrated, Object.assign(next, { height: 1 }).isFreshlyMigrated];
      assert.deepEqual([...fresh, ledger.isFreshlyMigrated], [true, false, false]);
      return [state, next.closing];
    }
    assertAlike(restored(0), ['old', NEXT]);
    assertAlike(restored(1), ['old, migrated', undefined]);
  });

  it('is the last that a restarted server waits for', () => {
    const objects = (ledger, ...log) => !!new Standing(ledger, orderingOf(...log)).objection;
    assert.equal(objects(ledgerOf(1), [CHANGE, WITNESSES[0]]), true);
    assert.equal(objects(ledgerOf(1), [CHANGE], [WITNESSES[0]]), false);
    const closed = ledgerOf(1);
    closed.endDecision(NEXT);
    assert.equal(objects(closed, [CHANGE], [WITNESSES[0]]), false);
  });
});

describe('A retriever', () => {
  function retrieving(ledger) {
    const ordering = orderingOf([WITNESSES[0]], [CHANGE, WITNESSES[1]], [WITNESSES[2]]);
    const shelf = { fetch: (digest) => BATCHES.find((batch) => batch.digest.equals(digest)).bytes };
    const needs = { committee: castOf(SECOND).committee, me: 0, ordering, ledger, shelf };
    const { tell } = solo(() => retriever({ ...needs, workers: { crew: inPlace } }), new Gate(), 'ordered');
    /** The steps that it hands over, up to `most`. */
    async function steps(first, most = 9) {
      const all = [];
      for (let [ordered] = await tell(first); ordered; [ordered] = await tell({ type: 'applied', ordered })) {
        const step = `${ordered.index} ${ordered.batch ? 'batch' : ordered.closing ? 'closing' : 'end'}`;
        if (all.push(step) === most) break;
      }
      return all;
    }
    return steps;
  }
  const [DECIDED, RESTORED] = [{ type: 'decided' }, { type: 'restored' }];
  const close = (ledger) => Object.assign(ledger, { index: 2, closing: NEXT });

  it('hands over nothing after the decision that holds a change', async () => {
    assert.deepEqual(await retrieving(ledgerOf(1))(DECIDED), ['1 batch', '1 end', '2 batch', '2 closing']);
  });

  it("hands over nothing after the last checkpoint of an epoch, whether its own or a peer's", async () => {
    assert.deepEqual(await retrieving(close(ledgerOf(1)))(DECIDED), []);
    const ledger = ledgerOf(1);
    const steps = retrieving(ledger);
    await steps(DECIDED, 1);
    ledger.index = 1;
    assert.deepEqual(await steps(RESTORED), ['2 batch', '2 closing']);
    close(ledger);
    assert.deepEqual(await steps(RESTORED), []);
  });
});

describe('A closer', () => {
  function closing(before = () => {}) {
    const [{ committee, signers }, gate, chain] = [castOf(SECOND), new Gate(), chainOf(SECOND)];
    const [store, ledger, submitted] = [gatedStore(gate), ledgerOf(1), []];
    const checkpoints = new Checkpoints(store);
    const ordering = { submit: (payload) => submitted.push(payload) };
    function end() {
      ledger.endDecision(NEXT);
      const boundary = { height: 0, index: ledger.index, checkpoint: checkpoint(ledger, checkpoints).digest };
      const signed = handoverStatement(epochOf(SECOND).id, termsDigest(NEXT), boundary);
      return signers.map((signer, from) => {
        return { type: 'handoverShard', from, epoch: 1, shard: signer.multiSign(signed), wantsReply: false };
      });
    }
    const needs = { committee, me: 0, signer: signers[0], store, ordering, ledger, checkpoints };
    const shards = before(end);
    const actor = solo(({ accounts }) => closer({ ...needs, accounts }, chain), gate, 'send');
    return { ...actor, ...needs, gate, chain, submitted, end, shards };
  }
  const change = (payload, from, epoch = 1) => ({ type: 'change', from, epoch, payload });
  const offers = (sent) => sent.map(({ to, message }) => [to, message.shard]);

  it('has only an approved change of its open epoch ordered', async () => {
    const { tell, submitted, end } = closing();
    await tell(change(CHANGE, 1, 0), change(changePayload(FIRST, NEXT), 2), change(EMPTY, 3));
    assert.deepEqual(submitted, []);
    await tell(change(CHANGE, 1));
    end();
    await tell(change(CHANGE, 1));
    assert.deepEqual(submitted, [CHANGE]);
  });

  it('signs for the last checkpoint once that is durable, and for no other', async () => {
    const { tell, gate, ledger, checkpoints, end } = closing();
    await tell();
    const early = finishTask(ledger.capture());
    checkpoint(ledger, checkpoints, early);
    ledger.closing = NEXT;
    checkpoint(ledger, checkpoints, early);
    assert.deepEqual(await tell(), []);
    ledger.closing = undefined;
    let shards;
    await gate.closedDuring(async () => {
      shards = end();
      assert.deepEqual(await tell({ ...shards[1], wantsReply: true }), []);
    });
    assert.deepEqual(offers(await tell()), [[[1, 2, 3], shards[0].shard]]);
  });

  it('signs again after a restart, but not in the epoch that the checkpoint opens', async () => {
    const { tell, shards } = closing((end) => end());
    assert.deepEqual(offers(await tell()), [[[1, 2, 3], shards[0].shard]]);
    const { tell: tellNext, ledger, checkpoints } = closing();
    await tellNext();
    const image = finishTask(ledger.capture());
    checkpoint(ledger, checkpoints, { ...image, head: { ...image.head, closing: NEXT } });
    assert.deepEqual(await tellNext(), []);
  });

  it("hands over with a quorum of its epoch's servers", async () => {
    const { tell, wait, chain, shards } = closing((end) => end());
    await tell();
    const strays = [
      { ...shards[2], epoch: 0 },
      { ...shards[2], from: -1 },
      { ...shards[2], from: 3 },
    ];
    assert.deepEqual([await tell(shards[1], ...strays), chain.epoch], [[], 1]);
    assert.deepEqual(offers(await wait(500)), [[[2], shards[0].shard]]);
    assert.deepEqual(offers(await tell({ ...shards[2], wantsReply: true })), [[[2], shards[0].shard]]);
    assert.deepEqual([chain.epoch, chain.membership.servers], [2, NEXT.servers]);
  });
});

describe('A follower', () => {
  function following(chain) {
    let behaviour;
    return solo(
      (runtime) => (spawnFollower((one) => (behaviour = one), runtime, chain), behaviour),
      new Gate(),
      'send',
    );
  }
  const { handovers } = THIRD.lineage;

  it('tells a peer that is behind, and asks one that is ahead', async () => {
    const asks = [0, 1, 2].map((epoch) => ({ type: 'askHandovers', from: 1, epoch }));
    assert.deepEqual(
      (await following(chainOf(SECOND)).tell(...asks)).map(({ message }) => message),
      [
        { type: 'handovers', epoch: 0, handovers: [handovers[0]] },
        { type: 'handovers', epoch: 1, handovers: [] },
        { type: 'askHandovers', epoch: 1 },
      ],
    );
  });

  it('follows only what is certified', async () => {
    const chain = chainOf(SECOND);
    const { tell } = following(chain);
    const page = (from, handover) => ({ type: 'handovers', from, epoch: 1, handovers: [handover] });
    await tell(page(1, { ...handovers[1], height: 31 }));
    assert.equal(chain.epoch, 1);
    await tell(page(2, handovers[1]));
    assert.equal(chain.epoch, 2);
  });
});

describe("An epoch's backend", () => {
  function started(membership, store = memoryStore()) {
    const [calls, decided$] = [[], new Subject()];
    const note = (name) => (index) => void calls.push(`${name} ${index}`);
    const own = {
      ...Object.fromEntries(['snapshot', 'jump', 'prune'].map((name) => [name, note(name)])),
      ...orderingOf([X]),
      decided$,
    };
    let ports;
    const start = (_, given) => ((ports = given), own);
    const ordering = startBackend({ start }, undefined, { committee: castOf(membership).committee, store });
    return { ordering, ports, calls, decided$ };
  }

  it("signs under its epoch's id", () => {
    for (const one of [FIRST, SECOND, THIRD])
      assert.deepEqual(started(one).ports.committee.clusterId, epochOf(one).id);
  });

  it('sees no votes of another epoch, and only those of earlier ones are left over', () => {
    const store = memoryStore();
    for (const one of [FIRST, SECOND, THIRD]) {
      const own = started(one, store).ports.store;
      assert.deepEqual(own.keys('ordering/', 9), []);
      own.put('ordering/votes', X);
      assert.deepEqual([own.keys('ordering/', 9), own.get('ordering/votes')], [['ordering/votes'], X]);
    }
    const [second, , first] = store.keys('', 9);
    assert.equal(first, 'ordering/votes');
    assert.deepEqual(
      [0, 1, 2].map((epoch) => leftoverKeys(store, epoch, 9)),
      [[], [first], [first, second]],
    );
  });

  it('counts on from the last decision before it', () => {
    const { ordering, calls, decided$ } = started(SECOND);
    ordering.decided$.subscribe((index) => calls.push(`decided ${index}`));
    decided$.next(1);
    assert.deepEqual([21, 22].map(ordering.read), [{ index: 21, payloads: [X] }, undefined]);
    ordering.snapshot(22);
    ordering.jump(23);
    for (const index of [19, 20, 21]) ordering.prune(index);
    assert.deepEqual(calls, ['decided 21', 'snapshot 2', 'jump 3', 'prune 1']);
  });
});

describe('A store', () => {
  /** What each start of a server is told, in the epochs given. */
  function losses({ isNew, isFounder }, ...epochs) {
    const store = memoryStore();
    if (isNew) markNewServer(store);
    return epochs.map((epoch) => +takeLossOfVotes(store, epoch, isFounder)).join('');
  }

  it('that a founder has had all its life has lost no votes', () => {
    assert.equal(losses({ isNew: true, isFounder: true }, 0, 0, 1, 1, 2), '00000');
  });

  it('that began empty, or serves a later key, may have lost votes once in each epoch', () => {
    assert.equal(losses({ isNew: false, isFounder: true }, 0, 0, 1, 1, 2), '10101');
    assert.equal(losses({ isNew: true, isFounder: false }, 1, 1, 2, 2), '1010');
  });

  it('remembers the last epoch that it served', () => {
    const store = memoryStore();
    for (const epoch of [2, 1]) takeLossOfVotes(store, epoch, true);
    assert.deepEqual([hasServed(store, 2), hasServed(store, 3)], [true, false]);
  });
});
