import assert from 'node:assert/strict';
import { decisionProof } from '../../ordering-bftsmart/messages.js';
import { VotingRules } from '../../ordering-bftsmart/state/voting-rules.js';
import { isHigher, isJustified, isSameRound, Tally } from '../../ordering-bftsmart/support/proofs.js';
import { protocolOf } from '../../ordering-bftsmart/support/protocol.js';
import { A, assertAlike, B, Cast, value, voteFor } from './cast.js';

function server(cast = new Cast(), store = undefined) {
  const context = cast.context(store);
  const rules = new VotingRules(context);
  return {
    ...context,
    cast,
    rules,
    protocol: protocolOf(cast.committee, rules),
    write: (view, index, payloads) => rules.write(voteFor(view, index, payloads), payloads),
    accept: (view, index, payloads) => rules.accept(cast.locked(view, index, payloads).lock, payloads),
    begin(view, carried = null) {
      context.views.enter(cast.view(view));
      rules.synchronize({ view, claims: [], carried });
    },
    restarted: () => server(cast, context.store),
  };
}

describe("BFT-SMaRt's voting rules", () => {
  it('write one value a round, in rising rounds, across a restart', () => {
    const first = server();
    assert.ok(first.write(0, 2, A));
    for (const { write } of [first, first.restarted()])
      assert.deepEqual([write(0, 2, B), write(0, 1, A), write(0, 2, A)], [false, false, true]);
    assert.ok(first.write(0, 3, B));
  });

  it('write only in the current view, and only after its SYNC', () => {
    const { write, views, cast, begin, restarted } = server();
    assert.equal(write(1, 1, A), false);
    views.enter(cast.view(1));
    assert.deepEqual([write(0, 1, A), write(1, 1, A)], [false, false]);
    begin(1);
    assert.ok(restarted().write(1, 1, A));
  });

  it('write nothing below or against the carried lock', () => {
    const first = server();
    first.begin(1, first.cast.locked(0, 2, A).lock);
    for (const { write } of [first, first.restarted()])
      assert.deepEqual([write(1, 1, A), write(1, 2, B), write(1, 2, A)], [false, false, true]);
    assert.ok(first.write(1, 3, B));
  });

  it('accept only what was written, in the current view, and lock on it', () => {
    const { write, accept, begin, cast, restarted } = server();
    assert.equal(accept(0, 1, A), false);
    write(0, 1, A);
    assert.deepEqual([accept(0, 1, B), accept(0, 2, A), accept(0, 1, A)], [false, false, true]);
    write(0, 2, B);
    begin(1);
    assert.equal(accept(0, 2, B), false);
    assertAlike(restarted().rules.lockedValue(), cast.locked(0, 1, A));
  });

  it('confirm a decided value only in the current view, and never against a WRITE', () => {
    const { write, rules } = server();
    const may = (...round) => rules.mayConfirm(voteFor(...round));
    assert.deepEqual([may(0, 2, B), may(1, 2, B)], [true, false]);
    write(0, 2, A);
    assert.deepEqual([may(0, 1, A), may(0, 2, B), may(0, 2, A), may(0, 3, B)], [false, false, true, true]);
  });

  it('never lower the lock', () => {
    const { write, accept, rules, cast } = server();
    assert.ok(rules.adopt(cast.locked(0, 2, B)));
    write(0, 1, A);
    assert.ok(accept(0, 1, A));
    assert.ok(rules.adopt(cast.locked(3, 1, A)));
    assert.ok(rules.adopt(null));
    assert.deepEqual(rules.lockedValue(), cast.locked(0, 2, B));
  });

  it('adopt only a genuine lock with its own value', () => {
    const { rules, cast } = server();
    assert.equal(rules.adopt(cast.locked(0, 1, A, [0, 1])), false);
    assert.equal(rules.adopt({ ...cast.locked(0, 1, A), payloads: B }), false);
    assert.equal(rules.adopt({ lock: cast.votes('accept', voteFor(0, 1, A)), payloads: A }), false);
    assert.equal(rules.lockedValue(), null);
  });

  it('keep the values of the last WRITE and the lock, and no others', () => {
    const { write, accept, rules, store } = server();
    write(0, 1, A);
    accept(0, 1, A);
    write(0, 2, B);
    write(0, 3, value('c'));
    assert.deepEqual([rules.valueOf(rules.lock), rules.valueOf(rules.written)], [A, value('c')]);
    assert.equal(store.keys('ordering/bftsmart/value/', 9).length, 2);
    assert.throws(() => rules.valueOf(voteFor(0, 2, B)), { code: 'STORAGE' });
  });
});

describe("BFT-SMaRt's proofs", () => {
  it('rank rounds by slot, then by view', () => {
    const rising = [voteFor(0, 1, A), voteFor(5, 1, A), voteFor(0, 2, A), voteFor(5, 2, A)];
    for (const [i, a] of rising.entries())
      for (const [j, b] of rising.entries())
        assert.deepEqual([isHigher(a, b), isSameRound(a, b)], [i > j, i === j]);
  });

  it('justify a SYNC by a quorum of signed claims and a genuine lock as high as all', () => {
    const cast = new Cast();
    const { lock } = cast.locked(1, 2, A);
    const holds = (claims, carried) => isJustified(cast.committee, { view: 3, claims, carried });
    const two = [cast.claim(0, 3), cast.claim(1, 3)];
    const three = [...two, cast.claim(2, 3, lock)];
    assert.ok(holds([...two, cast.claim(2, 3)], null));
    assert.ok(holds(three, lock));
    for (const [flaw, claims, carried] of [
      ['too few claims', two, lock],
      ['one server twice', [...two, two[0]], lock],
      ['one server twice beside a quorum', [...three, two[0]], lock],
      ['a claim for another view', [...two, cast.claim(2, 2)], lock],
      ['a lowered claim', [...two, { ...three[2], view: 0, index: 0 }], null],
      ['no lock', three, null],
      ['a lock of an earlier view', three, cast.locked(0, 2, B).lock],
      ['a lock of an earlier slot', three, cast.locked(2, 1, B).lock],
      ['a lock of too few', three, cast.locked(2, 2, B, [0, 1]).lock],
    ])
      assert.equal(holds(claims, carried), false, flaw);
  });

  it('tally the first vote of each server, until a quorum is alike', () => {
    const cast = new Cast();
    const add = (tally, server, payloads) => {
      const vote = voteFor(0, 1, payloads);
      tally.add(server, vote, cast.vote(server, 'write', vote).signature);
    };
    const [split, whole] = [new Tally(cast.committee), new Tally(cast.committee)];
    add(split, 0, B);
    for (const server of [0, 1, 1, 2]) add(split, server, A);
    assert.equal(split.quorum, undefined);
    for (const server of [0, 1, 2, 3]) add(whole, server, A);
    assert.deepEqual(whole.quorum, cast.locked(0, 1, A).lock);
  });

  it('prove a decision by a quorum of ACCEPTs for its slot and value', () => {
    const { protocol, cast } = server();
    const proof = (phase, by) => decisionProof.encode(cast.votes(phase, voteFor(0, 1, A), by));
    assert.ok(protocol.isDecided(1, A, proof('accept')));
    assert.ok(!protocol.isDecided(2, A, proof('accept')));
    assert.ok(!protocol.isDecided(1, B, proof('accept')));
    for (const bad of [proof('write'), proof('accept', [0, 1]), Buffer.of(1)])
      assert.ok(!protocol.isDecided(1, A, bad));
  });

  it('hand a lock to a server that lost its own, unless it is false', () => {
    const [giver, taker] = [server(), server()];
    giver.rules.adopt(giver.cast.locked(0, 1, A));
    const report = giver.protocol.reportLock();
    assert.ok(!taker.protocol.adoptLock(report.subarray(0, -1)));
    assert.ok(!taker.protocol.adoptLock(Buffer.from(report).fill(7, 10, 11)));
    assert.ok(taker.protocol.adoptLock(report));
    assertAlike(taker.restarted().rules.lockedValue(), giver.rules.lockedValue());
  });
});
