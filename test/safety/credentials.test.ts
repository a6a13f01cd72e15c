import assert from 'node:assert/strict';
import { Subject } from 'rxjs';
import { doorman } from '../../actors/broker/doorman.js';
import { Desk } from '../../actors/broker/support/desk.js';
import { Progress } from '../../actors/client/state/progress.js';
import { EMPTY } from '../../protocol/bytes.js';
import { packEntry } from '../../protocol/entry.js';
import { epochOf } from '../../protocol/membership.js';
import { noMetrics } from '../../protocol/observability.js';
import { assignmentTree, makeSignUp } from '../../protocol/sign-up.js';
import { assignmentStatement, introductionStatement } from '../../protocol/statements.js';
import { replyFormat, requestFormat } from '../../protocol/wire.js';
import { memoryJournal } from '../../storage/memory-store.js';
import { CLIENTS, delivery } from './batches.js';
import { A, assertAlike } from './cast.js';
import { castOf, chainOf, FIRST, SECOND, THIRD, X, Y } from './epochs.js';
import { Gate, solo } from './solo.js';

const [client] = CLIENTS;
const [clusterId, entry] = [epochOf(FIRST).id, packEntry(true, A)];
const legitimacyOf = (membership, height) =>
  delivery(castOf(membership), { id: 3, entry, height }).completion;

function assignmentOf(membership) {
  const tree = assignmentTree(Uint32Array.of(3), [client]);
  const certificate = castOf(membership).certify(assignmentStatement(epochOf(membership).id, tree.root));
  const { signingKey, multiKey } = client;
  return { id: 3, signingKey, multiKey, count: 1, index: 0, path: tree.path(0), certificate };
}

describe('A doorman of a later epoch', () => {
  const introduction = (membership, binding = X) => ({
    assignment: assignmentOf(membership),
    signature: client.sign(introductionStatement(clusterId, 3, binding)),
  });
  /** Those that it lets in, of some requests that come one after the other, each on a new session. */
  async function admitted(...requests) {
    const needs = { committee: castOf(SECOND).committee, bindingOf: () => X, hostOf: () => 'host' };
    const [{ tell }, all] = [solo(() => doorman(needs), new Gate(), 'identified'), []];
    for (const [session, other] of requests.entries()) {
      const request = { sequence: 0, entry, introduction: introduction(SECOND), legitimacy: null, ...other };
      const told = await tell({ type: 'submit', from: -1, requests: [{ session, request }] });
      all.push(...told.flatMap(({ submissions }) => submissions.map(({ caller }) => caller)));
    }
    for (const { signingKey, multiKey } of all)
      assert.deepEqual([signingKey, multiKey], [client.signingKey, client.multiKey]);
    return all.map(({ session }) => session);
  }

  it('honours no assignment of an earlier one, and no introduction made for another session', async () => {
    const introductions = [introduction(FIRST), introduction(SECOND, Y), introduction(SECOND)];
    assert.deepEqual(await admitted(...introductions.map((one) => ({ introduction: one }))), [2]);
  });

  it('honours numbers up to the handover without a proof', async () => {
    assert.deepEqual(await admitted({ sequence: 10 }, { sequence: 11 }), [0]);
  });

  it('honours no legitimacy proof of an earlier one, and no number above a proof', async () => {
    const proofs = [legitimacyOf(FIRST, 12), legitimacyOf(SECOND, 11), null, legitimacyOf(SECOND, 12), null];
    assert.deepEqual(await admitted(...proofs.map((legitimacy) => ({ sequence: 12, legitimacy }))), [3, 4]);
  });
});

describe("A broker's desk", () => {
  const CLOSED = 9;
  function open(membership) {
    const [chain, sent, passed] = [chainOf(membership), [], []];
    let receive;
    const gateway = {
      // A subject would throw the desk's errors later, outside the test.
      received$: { subscribe: ({ next }) => (receive = next) },
      closed$: new Subject(),
      bindingOf: (session) => (session === CLOSED ? undefined : X),
      send: (_, bytes) => sent.push(replyFormat.decode(bytes).type),
    };
    const desk = new Desk(gateway, chain, { clock: { now: () => 0 }, metrics: noMetrics });
    const actors = desk.port.gives$.subscribe(({ type }) => passed.push(`actors: ${type}`));
    /** What came of a request. */
    function ask(request, session = 1) {
      receive([{ session, bytes: request ? requestFormat.encode(request) : EMPTY }]);
      return [...passed.splice(0), ...sent.splice(0)].join();
    }
    return { ask, desk, chain, sent, actors };
  }
  const signUp = (epoch) => ({
    type: 'signUp',
    signUp: makeSignUp(clusterId, client),
    ...(epoch > 0 && { epoch }),
  });

  it('lets only requests of its own epoch reach the actors', () => {
    const answers = (membership) => [0, 1, 2].map((epoch) => open(membership).ask(signUp(epoch)));
    assert.deepEqual(answers(FIRST), ['actors: signUp', 'wait', 'wait']);
    assert.deepEqual(answers(SECOND), ['handovers', 'actors: signUp', 'wait']);
    assert.equal(open(SECOND).ask({ type: 'askHandovers', epoch: 1 }), 'handovers');
  });

  it('passes on a share, which names no epoch, but nothing malformed or from a closed session', () => {
    const { ask, actors } = open(SECOND);
    assert.equal(
      ask({ type: 'reduce', proposal: 1, index: 0, share: client.multiSign(X) }),
      'actors: reduce',
    );
    assert.deepEqual([ask(undefined), ask(signUp(1), CLOSED)], ['', '']);
    actors.unsubscribe();
    assert.equal(ask(signUp(1)), 'wait');
  });

  it('knows the sessions that submit as version 1 does', () => {
    const { ask, desk } = open(FIRST);
    const submit = {
      type: 'submit',
      sequence: 0,
      entry,
      signature: client.sign(X),
      introduction: null,
      legitimacy: null,
    };
    for (const [session, request] of [signUp(0), submit, { ...submit, wantsOutcome: true }].entries())
      ask(request, session);
    assert.deepEqual([...desk.v1Sessions], [1]);
  });

  it('shows a handover to those who wait for an answer', () => {
    const { ask, chain, sent } = open(FIRST);
    ask(signUp(0));
    chain.take({ epoch: 0, handovers: SECOND.lineage.handovers });
    assert.deepEqual(sent, ['handovers']);
  });
});

describe("A client's progress", () => {
  const KEPT = { parity: true, nextSequence: 8, pending: { sequence: 7, entry } };
  async function entered(journal, membership) {
    await new Progress(journal).enter(epochOf(membership));
    return new Progress(journal).state;
  }
  async function certify(journal, membership) {
    const progress = new Progress(journal);
    await progress.assign(assignmentOf(membership));
    await progress.update({ ...KEPT, legitimacy: legitimacyOf(membership, 7) });
    return new Progress(journal).state;
  }

  it('keeps its numbers and its burst into a later epoch, and no certificate', async () => {
    const journal = memoryJournal();
    await certify(journal, FIRST);
    const { assignment, legitimacy, epoch, parity, nextSequence, pending } = await entered(journal, SECOND);
    assert.deepEqual([assignment, legitimacy, epoch.id], [null, null, epochOf(SECOND).id]);
    assertAlike({ parity, nextSequence, pending }, KEPT);
  });

  it('stays as it is in its own epoch, and never goes back', async () => {
    const journal = memoryJournal();
    assert.deepEqual(await certify(journal, FIRST), await entered(journal, FIRST));
    await entered(journal, THIRD);
    const before = await certify(journal, THIRD);
    for (const membership of [THIRD, SECOND]) assert.deepEqual(await entered(journal, membership), before);
  });
});
