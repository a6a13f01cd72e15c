import assert from 'node:assert/strict';
import { bftsmart } from '../../ordering-bftsmart/index.js';
import { decisionProof } from '../../ordering-bftsmart/messages.js';
import { A, assertAlike, B, value, voteFor } from './cast.js';
import { staged } from './stage.js';

/** Server 1 runs. It leads views 1 and 5, and server 0 leads views 0 and 4. */
const test = (title, script) => staged(bftsmart(), title, { real: [1] }, script);

const propose = (view, index, payloads) => ({ type: 'propose', view, index, payloads });
const count = (stage, type) => stage.heard(0, type).length;

async function vote(stage, phase, from, ...round) {
  for (const server of from) await stage.say(server, 1, stage.cast.vote(server, phase, voteFor(...round)));
}

async function lockOnA(stage) {
  await stage.say(0, 1, propose(0, 1, A));
  await vote(stage, 'write', [0, 2], 0, 1, A);
}

describe('A BFT-SMaRt voter', () => {
  test('sends each vote once, and only when it is durable', async (stage) => {
    await stage.withDisksStalled(async () => {
      await stage.say(0, 1, propose(0, 1, A));
      assert.equal(count(stage, 'write'), 0);
    });
    await stage.withDisksStalled(async () => {
      await vote(stage, 'write', [0, 2], 0, 1, A);
      assert.equal(count(stage, 'accept'), 0);
    });
    await vote(stage, 'accept', [0], 0, 1, A);
    assert.deepEqual(stage.log(1), []);
    await vote(stage, 'accept', [2], 0, 1, A);
    assert.deepEqual([count(stage, 'write'), count(stage, 'accept'), stage.log(1)], [1, 1, ['a']]);
  });

  for (const [flaw, from, proposal] of [
    ['of a server that does not lead', 2, propose(0, 1, A)],
    ['with an invalid payload', 0, propose(0, 1, value('a', 'invalid'))],
    ['with no payload', 0, propose(0, 1, [])],
    ['for a later slot', 0, propose(0, 2, A)],
    ['for a later view', 0, propose(4, 1, A)],
  ]) {
    test(`writes no proposal ${flaw}`, async (stage) => {
      await stage.say(from, 1, proposal);
      assert.equal(count(stage, 'write'), 0);
    });
  }

  test('sends its votes again while the slot is undecided', async (stage) => {
    await lockOnA(stage);
    await stage.cluster.until('a second copy of each vote', () => count(stage, 'accept') === 2, 1500);
    assert.equal(count(stage, 'write'), 2);
  });

  test('keeps to the first proposal of a round', async (stage) => {
    await stage.say(0, 1, propose(0, 1, A), propose(0, 1, B));
    await vote(stage, 'accept', [0, 2, 3], 0, 1, A);
    assert.deepEqual(stage.log(1), ['a']);
  });

  test('neither accepts nor decides its proposal on votes for another', async (stage) => {
    await stage.say(0, 1, propose(0, 1, A));
    for (const phase of ['write', 'accept']) await vote(stage, phase, [0, 2, 3], 0, 1, B);
    assert.deepEqual([count(stage, 'accept'), stage.log(1)], [0, []]);
  });

  test('counts no vote that is forged, repeated or for another round', async (stage, cast) => {
    await stage.say(0, 1, propose(0, 1, A));
    await vote(stage, 'accept', [0, 2, 3], 4, 1, A);
    await vote(stage, 'accept', [0, 0, 2], 0, 1, A);
    await stage.say(3, 1, cast.vote(3, 'write', voteFor(0, 1, A)));
    await stage.say(3, 1, { ...cast.vote(3, 'write', voteFor(0, 1, A)), type: 'accept' });
    assert.deepEqual(stage.log(1), []);
  });

  test('takes up a proposal that came early when its slot is next', async (stage) => {
    await stage.say(0, 1, propose(0, 2, B), propose(0, 1, A));
    await vote(stage, 'accept', [0, 2, 3], 0, 1, A);
    await vote(stage, 'accept', [0, 2, 3], 0, 2, B);
    assert.deepEqual(stage.log(1), ['a', 'b']);
  });

  test('goes on from its stored votes after a restart, in their round only', async (stage) => {
    await lockOnA(stage);
    await stage.restart(1);
    await stage.say(0, 1, propose(0, 1, B));
    await vote(stage, 'accept', [0, 2], 0, 1, A);
    await stage.say(0, 1, propose(0, 2, B));
    await vote(stage, 'write', [0, 2], 0, 2, B);
    await vote(stage, 'accept', [0, 2], 0, 2, B);
    assert.deepEqual(stage.log(1), ['a', 'b']);
  });
});

describe('A BFT-SMaRt voter that is shown a decision', () => {
  function show(stage, first, ...values) {
    const decisions = values.map((payloads, i) => ({
      payloads,
      proof: decisionProof.encode(stage.cast.votes('accept', voteFor(4, first + i, payloads))),
    }));
    return stage.say(0, 1, { type: 'page', first, decisions });
  }
  const slotsOf = (stage) =>
    ['write', 'accept'].map((phase) => stage.heard(0, phase).map(({ index }) => index));

  test('casts the votes that it owes, once the decision is durable', async (stage, cast) => {
    await stage.withDisksStalled(async () => {
      await show(stage, 1, A);
      assert.deepEqual(slotsOf(stage), [[], []]);
    });
    for (const phase of ['write', 'accept'])
      assertAlike(stage.heard(0, phase), [{ ...cast.vote(1, phase, voteFor(0, 1, A)), from: 1 }]);
    await stage.say(0, 1, propose(0, 2, B));
    await show(stage, 2, B);
    assert.deepEqual(slotsOf(stage), [
      [1, 2],
      [1, 2],
    ]);
  });

  test('votes on the last slot of a page, whatever it cast for the first', async (stage) => {
    await lockOnA(stage);
    await show(stage, 1, A, B);
    assert.deepEqual(slotsOf(stage), [
      [1, 2],
      [1, 2],
    ]);
  });

  test('does not vote for it in a round where it wrote another value', async (stage) => {
    await stage.say(0, 1, propose(0, 1, A));
    await show(stage, 1, B);
    assert.deepEqual([stage.log(1), slotsOf(stage)], [['b'], [[1], []]]);
  });

  test('does not vote for it in a slot that it jumped to', async (stage) => {
    await show(stage, 1, A);
    stage.cluster.jump(1, 5, stage.cluster.ordering(1).snapshot(1));
    await stage.say(0, 1);
    assert.deepEqual(slotsOf(stage), [[1], [1]]);
  });
});

describe('A BFT-SMaRt leader change', () => {
  const sync = (cast, view, carried = null) => ({
    type: 'sync',
    view,
    claims: [0, 2, 3].map((server) => cast.claim(server, view)),
    carried,
  });
  const stopdata = (cast, server, view, locked = null) => ({
    type: 'stopdata',
    view,
    locked,
    signature: cast.claim(server, view, locked?.lock).signature,
  });

  test('reports the lock once the new view is durable', async (stage, cast) => {
    await lockOnA(stage);
    await stage.withDisksStalled(async () => {
      await stage.enter(0, 1, 4);
      assert.equal(count(stage, 'stopdata'), 0);
    });
    const [{ locked, signature }] = stage.heard(0, 'stopdata');
    assertAlike([locked.payloads, signature], [A, cast.claim(1, 4, { view: 0, index: 1 }).signature]);
  });

  staged(
    bftsmart(),
    'gets no report from a server that lost its lock',
    { real: [1], startsBlank: true },
    async (stage) => {
      await stage.enter(0, 1, 4);
      assert.deepEqual([stage.viewOf(1), count(stage, 'stopdata')], [4, 0]);
    },
  );

  test('binds a server to the first SYNC of its view, even one that came early', async (stage, cast) => {
    await stage.say(0, 1, sync(cast, 4, cast.locked(0, 1, A).lock));
    await stage.enter(0, 1, 4);
    await stage.say(0, 1, sync(cast, 4), propose(4, 1, B));
    assert.equal(count(stage, 'write'), 0);
    await stage.say(0, 1, sync(cast, 8));
    await stage.enter(0, 1, 8);
    await stage.say(0, 1, propose(8, 1, B));
    assert.equal(count(stage, 'write'), 1);
  });

  test("takes no SYNC but its leader's, for its view, with proof", async (stage, cast) => {
    await stage.enter(0, 1, 8);
    await stage.say(0, 1, propose(8, 1, A), sync(cast, 4), sync(cast, 12));
    await stage.say(2, 1, sync(cast, 8));
    await stage.say(0, 1, { ...sync(cast, 8), claims: [] });
    assert.equal(count(stage, 'write'), 0);
  });

  test('has the leader carry the highest lock of a quorum of reports', async (stage, cast) => {
    await stage.enter(0, 1, 1);
    await stage.say(3, 1, stopdata(cast, 3, 1));
    await stage.enter(0, 1, 5);
    const locked = cast.locked(4, 1, B);
    await stage.say(3, 1, stopdata(cast, 3, 1));
    await stage.say(0, 1, stopdata(cast, 0, 5, locked), stopdata(cast, 0, 5));
    assert.equal(count(stage, 'sync'), 0);
    await stage.say(2, 1, stopdata(cast, 2, 5, cast.locked(0, 1, A)));
    await stage.say(3, 1, stopdata(cast, 3, 5, cast.locked(4, 2, A)));
    const claims = [cast.claim(1, 5), cast.claim(0, 5, locked.lock), cast.claim(2, 5, { view: 0, index: 1 })];
    const expected = [{ type: 'sync', view: 5, claims, carried: locked.lock, from: 1 }];
    assertAlike([stage.heard(0, 'sync'), stage.heard(3, 'sync')], [expected, [...expected, ...expected]]);
    assertAlike(stage.heard(0, 'propose')[0].payloads, B);
  });

  test("goes on without the leader's own report if that is slow", async (stage, cast) => {
    await stage.withDisksStalled(async () => {
      await stage.enter(0, 1, 1);
      for (const server of [0, 2, 3]) await stage.say(server, 1, stopdata(cast, server, 1));
    });
    assert.deepEqual(
      stage.heard(0, 'sync').map(({ claims }) => claims.map(({ server }) => server)),
      [[0, 2, 3]],
    );
  });

  test('has the leader count no report with a false signature or a false lock', async (stage, cast) => {
    await stage.enter(0, 1, 1);
    await stage.say(0, 1, stopdata(cast, 0, 1));
    await stage.say(2, 1, stopdata(cast, 3, 1));
    await stage.say(3, 1, stopdata(cast, 3, 1, cast.locked(0, 1, A, [0, 3])));
    assert.equal(count(stage, 'sync'), 0);
  });
});
