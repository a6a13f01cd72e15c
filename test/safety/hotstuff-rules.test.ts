import assert from 'node:assert/strict';
import { commitProof, MAX_UNCOMMITTED_BLOCKS } from '../../ordering-hotstuff/messages.js';
import { BlockTree } from '../../ordering-hotstuff/state/block-tree.js';
import { SafetyRules } from '../../ordering-hotstuff/state/safety-rules.js';
import {
  committedCount,
  GENESIS,
  hashOf,
  headerOf,
  isGenuine,
  isHigher,
  sealOf,
  sealStep,
  tipOf,
} from '../../ordering-hotstuff/support/blocks.js';
import { protocolOf } from '../../ordering-hotstuff/support/protocol.js';
import { A, assertAlike, B, Cast } from './cast.js';

function server(cast = new Cast(), store = undefined) {
  const context = cast.context(store);
  const rules = new SafetyRules(context);
  return {
    cast,
    rules,
    protocol: protocolOf(cast.committee, rules),
    enter: (view) => context.views.enter(cast.view(view)),
    vote: (view, justify, payloads = A) => rules.vote(headerOf(view, justify, payloads), justify),
    restarted: () => server(cast, context.store),
  };
}

describe("HotStuff's safety rules", () => {
  it('vote for one block a round, in rising rounds, across a restart', () => {
    const first = server();
    const [qc] = first.cast.chain([0]);
    assert.ok(first.vote(0, qc, A));
    for (const { vote } of [first, first.restarted()])
      assert.deepEqual([vote(0, qc, B), vote(0, null, A), vote(0, qc, A)], [false, false, true]);
  });

  it('vote only in the current view, and on no certificate of a later one', () => {
    const { vote, enter, cast } = server();
    enter(1);
    const [early, late] = cast.chain([1, 2]);
    assert.deepEqual(
      [vote(0, null), vote(2, null), vote(1, late), vote(1, early)],
      [false, false, false, true],
    );
  });

  it('lock the grandparent of a block voted for, across a restart, and never lower the lock', () => {
    const first = server();
    const [one, two, three] = first.cast.chain([0, 0, 0]);
    assert.ok(first.vote(0, three));
    const { vote, enter } = first.restarted();
    for (const view of [1, 2]) {
      enter(view);
      assert.deepEqual([vote(view, null), vote(view, one), vote(view, two)], [false, false, true]);
    }
  });

  it('give up a lock for a certificate of a later view', () => {
    const { vote, enter, cast } = server();
    assert.ok(vote(0, cast.chain([0, 0, 0])[2]));
    enter(2);
    assert.ok(vote(2, cast.chain([1], B)[0]));
  });

  it('keep the highest genuine certificate, across a restart', () => {
    const { rules, cast, restarted } = server();
    const [one, two, three] = cast.chain([0, 0, 0]);
    const offered = [two, one, cast.qc(three.header, [0, 1])];
    assert.deepEqual(offered.map(rules.observe, rules), [true, true, false]);
    assertAlike(restarted().rules.highQc, two);
  });

  it("lock a server that lost its lock on the highest of its peers' genuine certificates", () => {
    const [one, two, three] = new Cast().chain([0, 0, 0]);
    const reportOf = (qc) => {
      const giver = server();
      giver.rules.observe(qc);
      return giver.protocol.reportLock();
    };
    for (const known of [null, two]) {
      const taker = server();
      taker.rules.observe(known);
      assert.ok(!taker.protocol.adoptLock(reportOf(two).subarray(0, -1)));
      assert.ok(!taker.protocol.adoptLock(reportOf(three).fill(7, 10, 11)));
      assert.ok(taker.protocol.adoptLock(reportOf(two)) && taker.protocol.adoptLock(reportOf(one)));
      const { vote, rules } = taker.restarted();
      assertAlike(rules.highQc, two);
      assert.deepEqual([vote(0, one), vote(0, two)], [false, true]);
    }
  });
});

describe("HotStuff's blocks", () => {
  it('rank by view, then by height', () => {
    const rising = [GENESIS, { view: 0, height: 5 }, { view: 1, height: 0 }, { view: 1, height: 5 }];
    for (const [i, a] of rising.entries())
      for (const [j, b] of rising.entries()) assert.equal(isHigher(a, b), i > j);
  });

  it('are certified by a quorum, for every field of the header', () => {
    const cast = new Cast();
    const [, qc] = cast.chain([0, 0]);
    assert.ok(isGenuine(cast.committee, qc) && isGenuine(cast.committee, null));
    assert.ok(!isGenuine(cast.committee, cast.qc(qc.header, [0, 1])));
    for (const [field, old] of Object.entries(qc.header)) {
      const header = { ...qc.header, [field]: Buffer.isBuffer(old) ? hashOf(qc.header) : +old + 1 };
      assert.ok(!isGenuine(cast.committee, { ...qc, header }), field);
    }
  });

  it('commit below the last three in a row of one view', () => {
    const count = (...views) => committedCount(new Cast().chain(views).map(({ header }) => header));
    assert.deepEqual([count(), count(0), count(0, 0), count(0, 0, 1), count(0, 1, 1)], [0, 0, 0, 0, 0]);
    assert.deepEqual([count(0, 0, 0), count(0, 1, 1, 1), count(0, 0, 0, 0, 1, 1)], [1, 2, 2]);
  });

  it('form a branch only from the end of the log, and only so far above it', () => {
    const cast = new Cast();
    const tree = new BlockTree({ ...cast.context(), log: { last: 2 } });
    const heights = [2, 3, 2 + MAX_UNCOMMITTED_BLOCKS, 3 + MAX_UNCOMMITTED_BLOCKS];
    assert.deepEqual(heights.map(tree.hasRoomAt, tree), [false, true, true, false]);
    const branches = cast.chain([0, 0]).map(tree.branchTo, tree);
    assert.deepEqual(
      branches.map(({ links }) => links),
      [undefined, []],
    );
  });

  it('are proven decided by a linked, certified three-chain above them', () => {
    const { protocol, cast } = server();
    const proof = (chain) =>
      commitProof.encode({
        headers: chain.map(({ header }) => header),
        certificate: chain.at(-1).certificate,
      });
    const [chain, rival] = [cast.chain([0, 0, 0], A), cast.chain([0, 0, 0], B)];
    assert.ok(protocol.isDecided(1, A, proof(chain)));
    assert.ok(protocol.isDecided(1, A, proof(cast.chain([0, 1, 1, 1]))));
    assert.ok(!protocol.isDecided(2, A, proof(chain)));
    assert.ok(!protocol.isDecided(1, B, proof(chain)));
    assert.ok(!protocol.isDecided(1, A, Buffer.of(1)));
    for (const bad of [
      chain.slice(0, 2),
      cast.chain([0, 0, 1]),
      [chain[0], rival[1], rival[2]],
      [chain[0], chain[1], rival[2]],
      [chain[0], chain[1], cast.qc(chain[2].header, [0, 1])],
    ])
      assert.ok(!protocol.isDecided(1, A, proof(bad)));
  });
});

describe("HotStuff's seals", () => {
  const headersOf = (...chain) => chain.map(({ header }) => header);

  it('take the three rounds after their block, and no slot', () => {
    const cast = new Cast();
    const [, block] = cast.chain([0, 0]);
    const seals = cast.seals([1, 1, 1], block);
    assert.deepEqual(
      headersOf(block, ...seals).map((header) => [header.height, sealStep(header)]),
      [
        [2, 0],
        [3, 1],
        [4, 2],
        [5, 3],
      ],
    );
    for (const seal of seals) assert.deepEqual(tipOf(seal), { height: 2, hash: hashOf(block.header) });
    assert.equal(sealOf(1, seals[2]), undefined);
    assert.deepEqual([sealStep(sealOf(2, seals[1])), sealStep(sealOf(0, null))], [1, 1]);
  });

  it('commit every block under the third, and otherwise count as one block', () => {
    const cast = new Cast();
    const counts = (views, view) => {
      const chain = cast.chain(views);
      return cast
        .seals([view, view, view], chain.at(-1))
        .map((seal) => committedCount(headersOf(...chain, seal)));
    };
    assert.deepEqual(counts([0, 1], 2), [0, 0, 2]);
    assert.deepEqual(counts([0, 1], 1), [0, 0, 2]);
    assert.deepEqual(counts([1, 1], 1), [1, 1, 2]);
  });

  it('leave no round for a block on them in their own view', () => {
    const { vote, enter, cast } = server();
    const seals = cast.seals([0, 0, 0], cast.chain([0])[0]);
    assert.deepEqual(
      seals.map((seal) => vote(0, seal)),
      [false, false, false],
    );
    enter(1);
    assert.ok(vote(1, seals[2]));
  });

  it('lock the voters of the third on the first', () => {
    const { rules, vote, enter, cast } = server();
    const long = cast.chain([1, 1, 1, 1, 1], B).at(-1);
    const [first, second, third] = cast.seals([2, 2, 2], cast.chain([0])[0]);
    enter(2);
    assert.ok(rules.vote(third.header, second));
    assert.equal(vote(2, long), false);
    enter(3);
    assert.deepEqual([vote(3, cast.chain([2], B)[0]), vote(3, first)], [false, true]);
  });

  it('prove no decision but that of the blocks under the third', () => {
    const { protocol, cast } = server();
    const [[a], [b]] = [cast.chain([0], A), cast.chain([0], B)];
    const seals = cast.seals([1, 1, 1], a);
    const proves = (payloads, ...chain) =>
      protocol.isDecided(
        1,
        payloads,
        commitProof.encode({ headers: headersOf(...chain), certificate: chain.at(-1).certificate }),
      );
    assert.ok(proves(A, a, seals[2]));
    assert.ok(!proves(B, b, seals[2]) && !proves(A, seals[2]) && !proves(A, a, seals[1]));
    const own = cast.seals([0, 0], a);
    assert.ok(!proves(A, a, ...own));
    assert.ok(!proves(A, a, { ...seals[2], certificate: seals[1].certificate }));
  });
});
