import assert from 'node:assert/strict';
import { DecidedLog } from '../../actors/ordering/state/decided-log.js';
import { votesReport } from '../../ordering-bullshark/messages.js';
import { hashed } from '../../ordering-bullshark/state/dag.js';
import { ROUNDS_PER_EMPTY_SLOT } from '../../ordering-bullshark/state/sequencer.js';
import { DEPTH_ROUNDS } from '../../ordering-bullshark/support/commit-rule.js';
import { bookmarkIn } from '../../ordering-bullshark/support/protocol.js';
import { isCertified, isWellLinked } from '../../ordering-bullshark/support/statements.js';
import { LIMITS } from '../../protocol/limits.js';
import { memoryStore } from '../../storage/memory-store.js';
import { Random } from '../../testing/world/random.js';
import { A, assertAlike, B, value } from './cast.js';
import { Weaver } from './dag.js';

const weaver = new Weaver();
const { cast } = weaver;
const { committee } = cast;
const NONE = { payloads: [] };
const offer = (round, payloads, view = 0, author = 0) =>
  weaver.vote(weaver.vertex(round, author, { payloads }), view);

describe("Bullshark's voting rules", () => {
  it('allow one vertex of an author a round, in rising rounds, whatever the view and across a restart', () => {
    const { rules, store, views } = weaver.server();
    assert.ok(rules.vote(offer(2, A)) && rules.vote(offer(2, A)) && rules.vote(offer(1, B, 0, 2)));
    views.enter(cast.view(1));
    for (const again of [rules, weaver.server({ store }).rules]) {
      assert.deepEqual([offer(2, B, 1), offer(1, A, 1), offer(2, A, 1)].map(again.vote, again), [
        false,
        false,
        true,
      ]);
      assert.equal(again.offers.length, 2);
    }
    assert.ok(rules.vote(offer(3, B, 1)));
    assert.deepEqual([rules.vote(offer(2, A, 1)), rules.lastRoundOf(0), rules.lastRoundOf(3)], [false, 3, 0]);
  });

  it('allow no vote in another view, or while votes are lost', () => {
    assert.ok(!weaver.server().rules.vote(offer(1, A, 1)));
    assert.ok(!weaver.server({ mayHaveLostVotes: true }).rules.vote(offer(1, A)));
  });

  it('know a vertex by its quorum of parents, and a certificate by its quorum of votes', () => {
    const isGood = (round, links) => isWellLinked(committee, { round, links });
    assert.ok(isGood(1, [0, 0, 0, 0]) && isGood(5, [4, 4, 2, 4]));
    for (const links of [
      [4, 4, 3, 0],
      [4, 4, 4, 5],
      [4, 4, 4],
      [4, 4, 4, 4, 4],
    ])
      assert.ok(!isGood(5, links), `${links}`);
    const vertex = weaver.vertex(2, 0);
    assert.ok(isCertified(committee, weaver.certificate(vertex)));
    assert.ok(!isCertified(committee, weaver.certificate(vertex, [0, 1])));
    for (const change of [{ view: 1 }, { round: 3 }, { author: 1 }, { digest: Buffer.alloc(32) }])
      assert.ok(!isCertified(committee, { ...weaver.certificate(vertex), ...change }));
    for (const change of [{ round: 3 }, { author: 1 }, { links: [1, 1, 1, 0] }, { payloads: [] }])
      assert.notDeepEqual(hashed({ ...vertex, ...change }).digest, vertex.digest);
  });
});

describe('A Bullshark server that lost its votes', () => {
  const reportOf = (...offers) => votesReport.encode({ offers, vertex: null });

  it("is bound by its peers' last votes, and may repeat them", () => {
    const [giver, { rules, protocol }] = [weaver.server({ me: 2 }), weaver.server()];
    giver.rules.vote(offer(3, A));
    assert.ok(protocol.adoptLock(giver.protocol.reportLock(1)) && protocol.adoptLock(reportOf(offer(2, B))));
    assert.deepEqual([offer(2, B), offer(3, B), offer(3, A)].map(rules.vote, rules), [false, false, true]);
  });

  it('votes for neither of two vertices that its peers voted for, and tells the next such server of both', () => {
    const [first, second] = [weaver.server(), weaver.server({ me: 2 })];
    for (const payloads of [A, B]) assert.ok(first.protocol.adoptLock(reportOf(offer(3, payloads))));
    second.protocol.adoptLock(first.protocol.reportLock(2));
    first.protocol.adoptLock(reportOf(offer(3, value('c'))));
    for (const { rules } of [first, second])
      assert.deepEqual([offer(3, A), offer(3, B), offer(4, A)].map(rules.vote, rules), [false, false, true]);
  });

  it('takes no report that is malformed, or has an offer that its author did not sign', () => {
    const { rules, protocol } = weaver.server();
    assert.ok(!protocol.adoptLock(Buffer.of(9)));
    assert.ok(!protocol.adoptLock(reportOf(offer(1, A), weaver.vote(weaver.vertex(9, 2), 0, 3))));
    assert.deepEqual(rules.offers, []);
  });

  it('gets its own last vertex back, and no other', () => {
    const [giver, { dag, protocol }] = [weaver.server({ me: 2 }), weaver.server()];
    const [own, rival, other] = [weaver.vertex(3, 1), weaver.vertex(3, 1, NONE), weaver.vertex(3, 0)];
    for (const vertex of [rival, other])
      protocol.adoptLock(votesReport.encode({ offers: [weaver.vote(own), weaver.vote(other)], vertex }));
    assert.deepEqual([dag.bodyAt(own), dag.bodyAt(other)], [undefined, undefined]);
    assert.ok(protocol.adoptLock(reportOf(weaver.vote(own))));
    giver.rules.vote(weaver.vote(own));
    giver.dag.keep(own);
    protocol.adoptLock(giver.protocol.reportLock(1));
    assert.deepEqual(dag.bodyAt(own).digest, own.digest);
  });
});

describe("Bullshark's DAG", () => {
  it('keeps certified vertices and those voted for apart, across a restart', () => {
    const { dag, add, store } = weaver.server();
    const [certified, voted] = [weaver.vertex(2, 0), weaver.vertex(3, 1)];
    dag.keep(weaver.vertex(2, 0, NONE));
    add(certified, weaver.vertex(1, 3));
    dag.keep(weaver.vertex(2, 0, NONE));
    dag.keep(voted);
    for (const again of [dag, weaver.server({ store }).dag]) {
      assert.deepEqual(
        again.all().map(({ payloads }) => `${payloads}`),
        ['1/3', '2/0'],
      );
      assert.deepEqual(
        [again.at(voted), again.bodyAt(voted).digest, again.topRound],
        [undefined, voted.digest, 2],
      );
    }
    dag.prune(2);
    assert.deepEqual([dag.all(), store.keys('ordering/bullshark/', 9).length], [[], 1]);
    dag.remove(voted);
    assert.equal(dag.bodyAt(voted), undefined);
  });

  it('does not open with a certificate that has lost its vertex', () => {
    const { add, store } = weaver.server();
    add(weaver.vertex(1, 0));
    store.remove(store.keys('ordering/bullshark/vertex/', 1)[0]);
    assert.throws(() => weaver.server({ store }), /damaged/);
  });
});

// With nobody benched, server 1 has the anchor of round 2, server 2 that of round 4, and so on.
describe("Bullshark's commit rule", () => {
  const others = (server) => ({ parents: committee.indexes.filter((index) => index !== server) });

  for (const [servers, needed] of [
    [4, 2],
    [5, 2],
    [6, 3],
    [7, 3],
    [9, 4],
  ]) {
    it(`takes ${needed} references among ${servers} servers`, () => {
      const own = Weaver.of(servers);
      const { add, order } = own.server();
      const parents = own.cast.committee.indexes.filter((server) => server !== 1);
      add(
        ...own.rounds(1, 2, NONE).filter(({ round, author }) => round < 2 || author !== 1),
        own.vertex(2, 1),
      );
      add(own.vertex(3, servers - 1, { parents }));
      for (let author = 0; author < needed; author++) {
        assert.deepEqual(order(), []);
        add(own.vertex(3, author));
      }
      assert.deepEqual(order(), ['2/1']);
    });
  }

  it('agrees among six servers where one alone sees f+1 references, which a quorum can miss', () => {
    const own = Weaver.of(6);
    const rest = { parents: [2, 3, 4, 5] };
    const common = [...own.rounds(1, 2), ...own.rounds(3, 5, rest).filter(({ author }) => author > 1)];
    const [first, second] = [own.server(), own.server()];
    first.add(...own.rounds(1, 2), own.vertex(3, 0), own.vertex(3, 1));
    const early = first.order();
    for (const server of [first, second]) server.add(...common);
    assert.deepEqual([...early, ...first.order()], second.order());
    assert.equal(second.log.last, 1);
  });

  it('orders the history of an anchor by round and author, each vertex once', () => {
    const { add, order, protocol } = weaver.server();
    add(...weaver.rounds(1, 5).toSorted((a, b) => a.round - b.round || b.author - a.author));
    assert.deepEqual(order(), ['1/0 1/1 1/2 1/3 2/1', '2/0 2/2 2/3 3/0 3/1 3/2 3/3 4/2']);
    assert.equal(protocol.nextLeader(), 3);
  });

  it('first commits an earlier anchor that it reaches, since another server may have', () => {
    const { add, order, sequencer } = weaver.server();
    add(
      ...weaver.rounds(1, 2),
      weaver.vertex(3, 0),
      ...[1, 2, 3].map((author) => weaver.vertex(3, author, others(1))),
    );
    add(...weaver.rounds(4, 5));
    assert.deepEqual(order(), ['1/0 1/1 1/2 1/3 2/1', '2/0 2/2 2/3 3/0 3/1 3/2 3/3 4/2']);
    assert.deepEqual(sequencer.cursor.benched, []);
  });

  it('follows the chain of anchors, and skips one that only the last of them reaches', () => {
    const { add, order, sequencer } = weaver.server();
    add(
      ...weaver.rounds(1, 2),
      weaver.vertex(3, 0),
      ...[1, 2, 3].map((author) => weaver.vertex(3, author, others(1))),
    );
    add(...[0, 1, 3].map((author) => weaver.vertex(4, author)), weaver.vertex(4, 2, others(0)));
    add(
      weaver.vertex(5, 0),
      ...[1, 2, 3].map((author) => weaver.vertex(5, author, others(2))),
      ...weaver.rounds(6, 7),
    );
    assert.deepEqual(order(1), ['1/0 1/1 1/2 1/3 2/0 2/2 2/3 3/1 3/2 3/3 4/2']);
    assert.deepEqual(sequencer.cursor.benched, [1]);
  });

  it('gives no anchor to the last f servers that missed one, so their absence costs nothing more', () => {
    const own = Weaver.of(7);
    const { add, order, sequencer } = own.server();
    const grow = (first, last, absent) => {
      for (let round = first; round <= last; round++) {
        const parents = own.cast.committee.indexes.filter((server) => !absent(round - 1).includes(server));
        add(...own.rounds(round, round, { parents }).filter(({ author }) => !absent(round).includes(author)));
      }
    };
    grow(1, 21, () => [1, 2]);
    assert.deepEqual([order().length, sequencer.cursor.benched], [8, [2, 1]]);
    grow(22, 29, (round) => (round < 22 ? [1, 2] : [3]));
    order();
    assert.deepEqual(sequencer.cursor.benched, [3, 2]);
  });

  it('orders a late vertex through a weak link, and drops one that commits have left too far behind', () => {
    for (const [linkedIn, isOrdered] of [
      [DEPTH_ROUNDS + 2, true],
      [DEPTH_ROUNDS + 4, false],
    ]) {
      const { add, order, sequencer } = weaver.server();
      const late = weaver.vertex(1, 0, { payloads: value('late') });
      add(late);
      for (let round = 1; round <= linkedIn + 5; round++) {
        const weak = round >= linkedIn ? { 0: 1 } : {};
        add(...weaver.rounds(round, round, { ...others(0), weak }).slice(1));
      }
      assert.equal(order().join(' ').includes('late'), isOrdered);
      assert.ok(sequencer.isSpent(late));
    }
  });
});

describe("Bullshark's slots", () => {
  const many = (label, count, bytes = 0) =>
    Array.from({ length: count }, (_, i) => Buffer.from(`${label}.${i}`.padEnd(bytes, '.')));

  for (const [bound, count, bytes] of [
    ['number', LIMITS.proposalPayloads / 2, 0],
    ['size', LIMITS.proposalBytes / LIMITS.orderedPayloadBytes / 2, LIMITS.orderedPayloadBytes],
  ]) {
    it(`cut a commit whose payloads exceed a decision in ${bound}`, () => {
      const { add, order, log, dag } = weaver.server();
      add(
        ...committee.indexes.map((author) =>
          weaver.vertex(1, author, { payloads: many(author, count, bytes) }),
        ),
      );
      add(...weaver.rounds(2, 3));
      const sizes = order().map((_, i) => log.read(i + 1).payloads.length);
      assert.deepEqual(sizes, [2 * count, 2 * count, 1]);
      const late = weaver.server();
      late.log.jump(1, log.snapshot(1));
      assert.deepEqual(late.order(), []);
      late.add(...dag.all());
      assert.equal(late.order().length, 2);
    });
  }

  it('take a vertex alone that fills a message to the brim', () => {
    const { add, order } = weaver.server();
    const brim = [
      ...many('large', LIMITS.proposalBytes / LIMITS.orderedPayloadBytes, LIMITS.orderedPayloadBytes),
      ...A,
    ];
    add(weaver.vertex(1, 0, { payloads: brim }), ...weaver.rounds(1, 3).slice(1));
    assert.equal(order().length, 2);
  });

  it('leave out repeats, and go to a commit with nothing new only once in many rounds', () => {
    const { add, order, sequencer } = weaver.server();
    add(...weaver.rounds(1, 2 + ROUNDS_PER_EMPTY_SLOT, { payloads: A }));
    assert.deepEqual([order(), sequencer.cursor.anchor.round], [['a'], 2]);
    add(...weaver.rounds(3 + ROUNDS_PER_EMPTY_SLOT, 3 + ROUNDS_PER_EMPTY_SLOT));
    assert.deepEqual([order(), sequencer.cursor.anchor.round], [[''], 2 + ROUNDS_PER_EMPTY_SLOT]);
  });

  it('are proven by f+1 attestations of their index, payloads and cursor', () => {
    const { protocol, sequencer } = weaver.server();
    const { cursor } = sequencer;
    assert.ok(protocol.isDecided(1, A, weaver.proof(1, A, cursor)));
    assert.ok(!protocol.isDecided(1, A, weaver.proof(1, A, cursor, [0])));
    assert.ok(!protocol.isDecided(2, A, weaver.proof(1, A, cursor)));
    assert.ok(!protocol.isDecided(1, B, weaver.proof(1, A, cursor)));
    assert.ok(!protocol.isDecided(1, A, Buffer.of(1)));
    const moved = weaver.proof(1, A, cursor);
    moved[0] = 2;
    assert.ok(!protocol.isDecided(1, A, moved));
    assert.throws(() => bookmarkIn(Buffer.of(1)), /damaged/);
  });

  it('keep their cursor in snapshots, through pruning, jumps and restarts', () => {
    const [giver, taker] = [weaver.server(), weaver.server()];
    giver.add(...weaver.rounds(1, 5));
    const first = giver.log.snapshot(0);
    giver.order();
    assert.deepEqual(giver.log.snapshot(0), first);
    const [snapshot, { cursor }] = [giver.log.snapshot(2), giver.sequencer];
    giver.log.prune(2);
    taker.log.jump(2, snapshot);
    for (const { store } of [giver, taker]) {
      assertAlike(weaver.server({ store }).sequencer.cursor, cursor);
      assert.deepEqual(weaver.server({ store }).log.snapshot(2), snapshot);
    }
    assert.throws(() => new DecidedLog(memoryStore()).jump(2, snapshot), /no ordering snapshot/);
    taker.store.put('ordering/bookmark', Buffer.of(1, 0));
    assert.throws(() => weaver.server({ store: taker.store }).sequencer.cursor, /damaged/);
    taker.store.remove('ordering/bookmark');
    assert.throws(() => taker.log.snapshot(2), /damaged/);
  });

  it('need the last anchor as a parent, and nothing else that is ordered', () => {
    const [giver, { log, sequencer }] = [weaver.server(), weaver.server()];
    giver.add(...weaver.rounds(1, 3));
    giver.order();
    assert.deepEqual(
      [
        { author: 0, round: 0 },
        { author: 0, round: 1 },
      ].map(sequencer.isMissing, sequencer),
      [false, true],
    );
    log.jump(1, giver.log.snapshot(1));
    assert.deepEqual(weaver.rounds(1, 2).map(sequencer.isMissing, sequencer), [
      ...Array(4).fill(false),
      ...Array(4).fill(true),
    ]);
    assert.deepEqual(weaver.rounds(2, 3).map(sequencer.isGrounded, sequencer), [
      ...Array(4).fill(true),
      ...Array(4).fill(false),
    ]);
  });

  /** Each vertex has a quorum of parents and some weak links, all by chance, and some are large. */
  function drawDag(own, random) {
    const { indexes, quorum } = own.cast.committee;
    const some = (servers) => {
      const left = [...servers];
      while (left.length > quorum && random.chance(0.8)) left.splice(random.between(0, left.length - 1), 1);
      return left;
    };
    const vertices = [];
    for (let [round, before] = [1, indexes]; round <= 14; round++) {
      const [authors, older] = [some(indexes), vertices.filter((vertex) => vertex.round < round - 1)];
      for (const author of authors) {
        const weak = Object.fromEntries(
          older.filter(() => random.chance(0.1)).map((vertex) => [vertex.author, vertex.round]),
        );
        const payloads = many(`${round}/${author}`, random.chance(0.04) ? 255 : 1);
        vertices.push(own.vertex(round, author, { parents: some(before), weak, payloads }));
      }
      before = authors;
    }
    return vertices;
  }

  /** Adds vertices in any order that the links allow, and calls back after each. */
  function feed(server, vertices, random, afterEach) {
    for (;;) {
      const ready = vertices.filter(
        (vertex) => server.sequencer.isMissing(vertex) && server.sequencer.isGrounded(vertex),
      );
      if (ready.length === 0) return;
      server.add(random.chance(0.7) ? ready.at(-1) : random.pick(ready));
      afterEach();
    }
  }

  for (const servers of [4, 6]) {
    it(`are the same on ${servers} servers that see a DAG in any order, from a snapshot after any slot`, () => {
      const [own, random] = [Weaver.of(servers), new Random(servers)];
      const [vertices, whole] = [drawDag(own, random), own.server()];
      whole.add(...vertices);
      const slots = whole.order();
      assert.ok(slots.length >= 3);
      for (let index = 0; index < slots.length; index++) {
        const [server, taken] = [own.server(), []];
        server.log.jump(index, whole.log.snapshot(index));
        feed(server, vertices, random, () => taken.push(...server.order(random.between(0, 2))));
        assert.deepEqual([...taken, ...server.order()], slots.slice(index));
      }
    });
  }
});
