import assert from 'node:assert/strict';
import { bullshark } from '../../ordering-bullshark/index.js';
import { hashed } from '../../ordering-bullshark/state/dag.js';
import { isCertified, slotDigest, slotStatement } from '../../ordering-bullshark/support/statements.js';
import { A, B, value } from './cast.js';
import { Weaver } from './dag.js';
import { staged } from './stage.js';

/** Server 3 runs, and has no anchor before round 6. */
const test = (title, script, options = {}) =>
  staged(bullshark(), title, { real: [3], ...options }, (stage, cast) => script(stage, new Weaver(cast)));

const NONE = { payloads: [] };
const count = (stage, type) => stage.heard(0, type).length;
const stored = (stage, what) => stage.cluster.store(3).keys(`ordering/bullshark/${what}/`, 99);
/** Rounds of the other three servers, with one payload. */
const roundsWith = (weaver, last, payloads = A) =>
  weaver.rounds(1, last, { payloads, parents: [0, 1, 2] }).filter(({ author }) => author !== 3);

describe('A Bullshark voter', () => {
  test('sends a vote only when it and the vertex are durable, and none for a rival', async (stage, weaver) => {
    const [vertex, rival] = [A, B].map((payloads) => weaver.offer(weaver.vertex(1, 0, { payloads })));
    await stage.withDisksStalled(async () => {
      await stage.say(0, 3, vertex, vertex);
      assert.equal(count(stage, 'vertex-vote'), 0);
    });
    await stage.restart(3);
    await stage.say(0, 3, rival, vertex);
    assert.deepEqual(
      stage.heard(0, 'vertex-vote').map(({ digest }) => digest),
      Array(3).fill(vertex.digest),
    );
    await stage.say(0, 3, { type: 'certificate', ...weaver.certificate(vertex) });
    assert.equal(stored(stage, 'certificate').length, 1);
  });

  for (const [flaw, make] of Object.entries({
    'with an invalid payload': (weaver) =>
      weaver.offer(weaver.vertex(2, 0, { payloads: value('a', 'invalid') })),
    'with too few parents': (weaver) => weaver.offer(weaver.vertex(2, 0, { parents: [0, 1] })),
    'that another server signed': (weaver) => ({
      ...weaver.offer(weaver.vertex(1, 0)),
      ...weaver.vote(weaver.vertex(1, 0), 0, 2),
    }),
  })) {
    test(`votes for no vertex ${flaw}`, async (stage, weaver) => {
      await stage.say(1, 3, weaver.page(...weaver.rounds(1, 1, NONE)));
      await stage.say(0, 3, make(weaver));
      assert.equal(count(stage, 'vertex-vote'), 0);
    });
  }

  test('holds a vertex until it has its parents, and asks their child for them', async (stage, weaver) => {
    await stage.say(0, 3, weaver.offer(weaver.vertex(2, 0, { parents: [0, 1, 2] })));
    assert.deepEqual([count(stage, 'vertex-vote'), count(stage, 'fetch-vertices')], [0, 1]);
    await stage.say(0, 3, weaver.page(...roundsWith(weaver, 1)));
    await stage.say(0, 3, weaver.page(weaver.vertex(2, 1, { parents: [0, 1, 2] })));
    assert.equal(count(stage, 'vertex-vote'), 1);
  });

  test('holds a vertex until its view begins, and votes in no view that it has left', async (stage, weaver) => {
    await stage.say(0, 3, weaver.offer(weaver.vertex(1, 0), 4));
    assert.equal(count(stage, 'vertex-vote'), 0);
    await stage.enter(0, 3, 4);
    await stage.say(0, 3, weaver.offer(weaver.vertex(1, 0), 3));
    assert.deepEqual(
      stage.heard(0, 'vertex-vote').map(({ view }) => view),
      [4],
    );
  });

  test('puts off a vertex of many settled payloads, but does not refuse it for good', async (stage, weaver) => {
    const old = Array.from({ length: 17 }, (_, i) => `old ${i}`);
    for (const payload of old) stage.cluster.settle(payload);
    const offer = weaver.offer(weaver.vertex(1, 0, { payloads: value(...old) }));
    await stage.say(0, 3, offer, offer);
    assert.equal(count(stage, 'vertex-vote'), 0);
    await stage.cluster.run(500);
    await stage.say(0, 3, offer);
    assert.equal(count(stage, 'vertex-vote'), 1);
  });

  test('stores no vertex that no commit can need', async (stage, weaver) => {
    const proof = weaver.proof(1, A, { anchor: { author: 2, round: 4 }, floors: [3, 3, 4, 3], benched: [] });
    await stage.say(1, 3, { type: 'page', first: 1, decisions: [{ payloads: A, proof }] });
    await stage.say(0, 3, weaver.offer(weaver.vertex(3, 0)), weaver.page(weaver.vertex(3, 1)));
    assert.deepEqual([count(stage, 'vertex-vote'), stored(stage, 'vertex')], [0, []]);
  });
});

describe('A Bullshark proposer', () => {
  const ownVertex = (stage) => hashed({ ...stage.heard(0, 'vertex').at(-1), author: 3 });
  const voteOf = (weaver, by, vertex, view = 0) => ({
    type: 'vertex-vote',
    ...weaver.vote(vertex, view, by),
  });

  test('shows a vertex only when it is durable, and the same one after a restart and in the next view', async (stage) => {
    await stage.withDisksStalled(async () => {
      stage.cluster.submit('a');
      await stage.cluster.run(1200);
      assert.equal(count(stage, 'vertex'), 0);
    });
    await stage.restart(3);
    stage.cluster.submit('b');
    await stage.enter(0, 3, 1);
    const shown = stage.heard(0, 'vertex').map(({ view, round, payloads }) => `${view} ${round} ${payloads}`);
    assert.deepEqual(shown, ['0 1 a', '0 1 a', '1 1 a']);
  });

  test('certifies it once, with genuine votes for that vertex in that view', async (stage, weaver) => {
    stage.cluster.submit('a');
    await stage.enter(0, 3, 1);
    const own = ownVertex(stage);
    const stale = [voteOf(weaver, 0, own, 0), voteOf(weaver, 0, weaver.vertex(1, 3), 1)];
    await stage.say(0, 3, ...stale, voteOf(weaver, 0, own, 1), voteOf(weaver, 0, own, 1));
    await stage.say(1, 3, voteOf(weaver, 2, own, 1));
    assert.deepEqual([count(stage, 'certificate'), stage.cluster.counted('ordering-bad-vote')], [0, 1]);
    await stage.say(2, 3, voteOf(weaver, 2, own, 1), voteOf(weaver, 2, own, 1));
    assert.deepEqual(
      stage.heard(0, 'certificate').map((heard) => isCertified(weaver.cast.committee, heard)),
      [true],
    );
  });

  test('certifies it once where votes from before a restart come ahead of its own', async (stage, weaver) => {
    stage.cluster.submit('a');
    await stage.cluster.run(30);
    await stage.withDisksStalled(async () => {
      await stage.restart(3);
      for (const from of [0, 1, 2]) await stage.say(from, 3, voteOf(weaver, from, ownVertex(stage)));
    });
    assert.deepEqual(
      stage.heard(0, 'certificate').map(({ signatures }) => signatures.length),
      [3],
    );
  });

  test('shows it again to those who have not voted, and minds no vote while it has none', async (stage, weaver) => {
    await stage.say(0, 3, voteOf(weaver, 0, weaver.vertex(1, 3)));
    stage.cluster.submit('a');
    await stage.cluster.run(30);
    await stage.say(0, 3, voteOf(weaver, 0, ownVertex(stage)));
    await stage.cluster.run(1000);
    assert.deepEqual([count(stage, 'vertex'), stage.heard(1, 'vertex').length], [1, 2]);
  });

  test("joins a peer's round as soon as it has voted in it", async (stage, weaver) => {
    await stage.say(0, 3, weaver.offer(weaver.vertex(1, 0, NONE)));
    assert.equal(count(stage, 'vertex'), 1);
  });

  test('makes no vertex for a round in which it may have made two', async (stage, weaver) => {
    const store = stage.cluster.store(3);
    const { rules, dag } = weaver.server({ store });
    for (const payloads of [A, B]) rules.bind(weaver.vote(weaver.vertex(1, 3, { payloads })));
    dag.keep(weaver.vertex(1, 3, { payloads: A }));
    await stage.cluster.world.runUntil(() => false, 2100);
    await stage.restart(3);
    assert.equal(count(stage, 'vertex'), 0);
  });
});

describe('A Bullshark synchronizer', () => {
  for (const [flaw, make] of Object.entries({
    'with too few votes': (weaver, body) => ({ certificate: weaver.certificate(body, [0, 1]), body }),
    'with the certificate of another': (weaver, body) => ({
      certificate: weaver.certificate(weaver.vertex(1, 0, NONE)),
      body,
    }),
    'without its parents': (weaver) => weaver.page(weaver.vertex(2, 0)).vertices[0],
    'without its body': (weaver, body) => ({ certificate: weaver.certificate(body), body: null }),
  })) {
    test(`takes no vertex ${flaw}`, async (stage, weaver) => {
      await stage.say(0, 3, {
        type: 'vertices',
        vertices: [make(weaver, weaver.vertex(1, 0))],
        hasMore: false,
      });
      assert.deepEqual([stored(stage, 'certificate'), count(stage, 'fetch-vertices')], [[], 0]);
    });
  }

  test('asks for the next page only after one that was of use', async (stage, weaver) => {
    const page = { ...weaver.page(weaver.vertex(1, 0, NONE)), hasMore: true };
    await stage.say(0, 3, page, page);
    assert.equal(count(stage, 'fetch-vertices'), 1);
  });

  test('gives up a vertex that it voted for only for the genuine certificate of a rival', async (stage, weaver) => {
    const [voted, certified] = [A, B].map((payloads) => weaver.vertex(1, 0, { payloads }));
    const holds = () =>
      weaver
        .server({ store: stage.cluster.store(3) })
        .dag.bodyAt(voted)
        ?.payloads.join();
    await stage.say(0, 3, weaver.offer(voted));
    await stage.say(1, 3, { type: 'certificate', ...weaver.certificate(certified, [0, 1]) });
    assert.equal(holds(), 'a');
    await stage.say(0, 3, { type: 'certificate', ...weaver.certificate(certified) });
    assert.deepEqual([holds(), count(stage, 'fetch-vertices')], [undefined, 1]);
    await stage.say(0, 3, weaver.page(certified));
    assert.equal(holds(), 'b');
  });
});

describe('A Bullshark committer', () => {
  function attestation(weaver, by, { index, digest }) {
    const { signers, committee } = weaver.cast;
    return {
      type: 'attestation',
      index,
      digest,
      signature: signers[by].sign(slotStatement(committee, index, digest)),
    };
  }

  test('decides a slot only once another server attests the same', async (stage, weaver) => {
    await stage.say(0, 3, weaver.page(...roundsWith(weaver, 3)));
    const [own] = stage.heard(0, 'attestation');
    await stage.say(1, 3, attestation(weaver, 1, { index: 1, digest: Buffer.alloc(32) }));
    await stage.say(2, 3, attestation(weaver, 2, { ...own, index: 2 }));
    assert.deepEqual(
      [stage.log(3), count(stage, 'attestation'), stage.cluster.counted('ordering-bad-vote')],
      [[], 1, 1],
    );
    await stage.say(0, 3, attestation(weaver, 0, own));
    assert.deepEqual(stage.log(3), ['a']);
  });

  test('proves a slot with f+1 of the attestations that came before it had read it', async (stage, weaver) => {
    const peer = weaver.server();
    peer.add(...roundsWith(weaver, 3));
    const digest = slotDigest(A, peer.sequencer.outlook.cursor);
    for (const from of [0, 1, 2]) await stage.say(from, 3, attestation(weaver, from, { index: 1, digest }));
    assert.deepEqual(stage.log(3), []);
    await stage.say(0, 3, weaver.page(...roundsWith(weaver, 3)));
    await stage.say(0, 3, { type: 'fetch-page', first: 1 });
    const [{ payloads, proof }] = stage.heard(0, 'page')[0].decisions;
    assert.ok(peer.protocol.isDecided(1, payloads, proof));
  });

  test('does not decide a slot again that a page has brought meanwhile', async (stage, weaver) => {
    const peer = weaver.server();
    peer.add(...roundsWith(weaver, 3));
    peer.order();
    await stage.say(0, 3, weaver.page(...roundsWith(weaver, 3)));
    await stage.say(1, 3, { type: 'page', first: 1, decisions: [peer.log.proven(1)] });
    await stage.say(0, 3, attestation(weaver, 0, stage.heard(0, 'attestation')[0]));
    await stage.cluster.run(600);
    assert.deepEqual([stage.log(3), count(stage, 'attestation')], [['a'], 1]);
  });
});
