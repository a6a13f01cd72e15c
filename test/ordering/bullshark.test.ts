import assert from 'node:assert/strict';
import { bullshark } from '../../ordering-bullshark/index.js';
import { wire } from '../../ordering-bullshark/messages.js';
import { DEPTH_ROUNDS } from '../../ordering-bullshark/support/commit-rule.js';
import { MAX_UINT } from '../../protocol/codec.js';
import { realCrypto } from '../../protocol/crypto.js';
import { LIMITS } from '../../protocol/limits.js';
import { ORDERING_ADVERSARIES } from '../../testing/adversaries/catalogue.js';
import { laggingAuthor } from '../../testing/adversaries/dag-authors.js';
import { signOrdering } from '../../testing/adversaries/notaries.js';
import { seated } from '../../testing/adversaries/seat.js';
import { orderingCampaign } from '../../testing/ordering/campaign.js';
import { withOrderingCluster } from '../../testing/ordering/cluster.js';
import { mean, orderEach } from '../faults/service.js';
import { Cast } from '../safety/cast.js';
import { Weaver } from '../safety/dag.js';
import { MAX_TIMEOUT_MS, numbered, record, RESEND_MS, scenarios, TIMEOUT_MS, viewsOf } from './backends.js';

const backend = bullshark();
const scenario = scenarios(backend);
const ofType = (cluster, type, sender = undefined) =>
  record(cluster, ({ from, message }) => message.type === type && from === (sender ?? from));
const weaverOf = ({ signers, committee }) => new Weaver(new Cast(signers, committee));

async function assertFallsSilent(cluster) {
  await cluster.run(TIMEOUT_MS);
  const sent = record(cluster, ({ from }) => cluster.correct.includes(from));
  await cluster.run(MAX_TIMEOUT_MS);
  assert.deepEqual(sent, []);
}

describe('bullshark in simulation', () => {
  it('passes 12 seeds of the campaign', () => orderingCampaign(backend, 12));

  scenario(
    'decides with real signatures, through a wiped disk and a crash',
    { crypto: realCrypto },
    async (cluster) => {
      await cluster.order('first');
      cluster.wipe(1);
      cluster.crash(0);
      await cluster.order('second');
    },
  );

  scenario('decides a lone request in seven message delays, and then falls silent', async (cluster) => {
    await cluster.order('first');
    const vertices = ofType(cluster, 'vertex', 0);
    assert.ok((await cluster.order('second')) < 110);
    await assertFallsSilent(cluster);
    assert.equal(vertices.length, 2 * 3);
  });

  for (const dead of [0, 1, 2]) {
    scenario(
      `waits for no timeout while server ${dead} is dead and one server has each request`,
      async (cluster) => {
        cluster.crash(dead);
        for (const payload of numbered('lone', 5)) {
          cluster.submit(payload, [3]);
          await cluster.untilDecided([payload], 300);
          await cluster.run(100);
        }
      },
    );
  }

  for (const servers of [1, 2, 3, 4]) {
    scenario(
      `boots ${servers} servers from empty disks with no timeout`,
      { servers, startsBlank: true },
      async (cluster) => {
        assert.ok((await cluster.order('first')) < 300);
      },
    );
  }

  scenario('decides over links that are slower than its timeout', async (cluster) => {
    cluster.network.latencyMs = () => cluster.world.random.between(TIMEOUT_MS, 2 * TIMEOUT_MS);
    await cluster.order('far');
  });

  scenario('waits ever longer for anchors that all come late', async (cluster) => {
    const isAnchor = ({ from, message }) => message.round % 2 === 0 && from === (message.round / 2) % 4;
    cluster.delay((sent) => (sent.message.type === 'vertex' && isAnchor(sent) ? 300 : 0));
    await cluster.order('request');
  });

  scenario('sends at a bounded rate while two servers are away for 100 timeouts', async (cluster) => {
    cluster.crash(0);
    cluster.crash(3);
    cluster.submit('request');
    await cluster.run(100 * TIMEOUT_MS);
    const perLinkAndResend = cluster.network.sent / (2 * 3) / ((100 * TIMEOUT_MS) / RESEND_MS);
    assert.ok(perLinkAndResend < 4, `${perLinkAndResend} messages`);
    cluster.restart(3);
    await cluster.untilDecided(['request'], 3 * TIMEOUT_MS);
  });

  scenario('proposes again the payloads of a vertex that was left behind', async (cluster) => {
    await cluster.order('first');
    const own = record(
      cluster,
      ({ from, to, message }) => from === 3 && to === 0 && message.type === 'vertex',
    );
    cluster.drop(
      ({ to, message }) => (to === 3 && message.type === 'vertex-vote') || message.type === 'forward',
    );
    cluster.submit('orphan', [3]);
    await orderEach(cluster, DEPTH_ROUNDS);
    cluster.drop(({ message }) => message.type === 'forward');
    await cluster.untilDecided(['orphan']);
    const carriers = own.filter(({ message }) =>
      message.payloads.some((payload) => `${payload}` === 'orphan'),
    );
    assert.ok(new Set(carriers.map(({ message }) => message.round)).size > 1);
  });

  scenario('decides the request of a server whose vertices reach nobody', async (cluster) => {
    cluster.drop(({ from, message }) => from === 3 && message.type === 'vertex');
    cluster.submit('request', [3]);
    await cluster.untilDecided(['request'], 2 * TIMEOUT_MS);
  });

  scenario('needs a server again that jumped into the middle of a commit', async (cluster) => {
    cluster.crash(3);
    const payloads = [0, 1, 2].flatMap((server) => {
      const own = numbered(`at ${server}`, LIMITS.proposalPayloads);
      for (const payload of own) cluster.submit(payload, [server]);
      return own;
    });
    await cluster.until('one slot', () => cluster.heights[0] > 0);
    const snapshot = cluster.ordering(0).snapshot(1);
    cluster.crash(0);
    cluster.crash(1);
    cluster.drop(({ message }) => message.type === 'page');
    cluster.restart(3);
    cluster.jump(3, 1, snapshot);
    await cluster.untilDecided(payloads);
    assert.equal(cluster.heights[3], 3);
  });

  scenario('takes a server back into its rounds while the others go on deciding', async (cluster) => {
    cluster.crash(3);
    await orderEach(cluster, 3 * DEPTH_ROUNDS);
    cluster.restart(3);
    await orderEach(cluster, 3);
    cluster.crash(0);
    assert.ok(Math.max(...(await orderEach(cluster, 3))) < 250);
  });
});

describe('bullshark after lost votes', () => {
  scenario(
    'finishes the vertex that it had begun, and makes no second one for that round',
    async (cluster) => {
      const own = ofType(cluster, 'vertex', 3);
      cluster.crash(0);
      cluster.drop(({ to }) => to === 3);
      cluster.submit('begun', [3]);
      await cluster.run(100);
      cluster.heal();
      cluster.wipe(3);
      cluster.submit('rival', [3]);
      await cluster.untilDecided(['begun', 'rival']);
      const first = own.filter(({ message }) => message.round === 1);
      assert.deepEqual(
        new Set(first.map(({ message }) => `${message.view} ${message.payloads}`)),
        new Set(['0 begun', '1 begun']),
      );
    },
  );

  scenario(
    'votes for no rival of a vertex that it helped to certify',
    { servers: 7, faulty: { 0: backend } },
    async (cluster) => {
      const weaver = weaverOf(cluster);
      const [first, rival] = ['a', 'b'].map((text) => weaver.vertex(1, 0, { payloads: [Buffer.from(text)] }));
      const votes = record(
        cluster,
        ({ from, to, message }) => from === 6 && to === 0 && message.type === 'vertex-vote',
      );
      cluster.crash(0);
      for (const server of [3, 4, 5, 6]) cluster.inject(0, server, wire.encode(weaver.offer(first)));
      await cluster.run(100);
      cluster.wipe(6);
      await cluster.until('its recovery', () => cluster.ordering(6).status().progress.isVoting);
      const { view } = cluster.ordering(6).status();
      for (const offer of [weaver.offer(rival, 0), weaver.offer(rival, view), weaver.offer(first, view)]) {
        cluster.inject(0, 6, wire.encode(offer));
        await cluster.run(20);
      }
      assert.deepEqual(
        votes.map(({ message }) => message.digest),
        [first.digest, first.digest],
      );
    },
  );

  scenario(
    'rebuilds every server in turn on an idle cluster, and decides an old request once',
    async (cluster) => {
      await orderEach(cluster, 3 * DEPTH_ROUNDS);
      await cluster.order('old');
      for (const server of cluster.running) {
        const index = cluster.checker.last;
        const snapshot = cluster.ordering((server + 1) % 4).snapshot(index);
        cluster.wipe(server);
        cluster.jump(server, index, snapshot);
        await cluster.run(TIMEOUT_MS);
      }
      assert.deepEqual(viewsOf(cluster), [4, 4, 4, 4]);
      assert.ok((await cluster.order('old', 'new')) < 200);
    },
  );

  scenario(
    'keeps its DAG when each disk is wiped as soon as the last has its votes and log',
    async (cluster) => {
      await orderEach(cluster, 3 * DEPTH_ROUNDS);
      await cluster.run(TIMEOUT_MS);
      for (const server of cluster.running) {
        const index = cluster.checker.last;
        const snapshot = cluster.ordering((server + 1) % 4).snapshot(index);
        cluster.wipe(server);
        await cluster.until('its recovery', () => cluster.ordering(server).status().progress.isVoting);
        await cluster.run(60);
        cluster.jump(server, index, snapshot);
      }
      await cluster.order('new');
    },
  );
});

describe('bullshark with a faulty server', () => {
  const meanLatencyWith = (faulty) =>
    withOrderingCluster({ backend, faulty: { 1: faulty ?? backend } }, async (cluster) => {
      if (!faulty) cluster.crash(1);
      return mean((await orderEach(cluster, 20)).slice(4));
    });

  it('takes little longer than with a dead one, whether it is slow, withholds or equivocates', async () => {
    const crashedMs = await meanLatencyWith(undefined);
    for (const name of [
      'slow-leader',
      'adaptive-leader',
      'withheld-accepts',
      'equivocating-leader',
      'forking-leader',
    ]) {
      const attackedMs = await meanLatencyWith(ORDERING_ADVERSARIES[name](backend));
      assert.ok(attackedMs < 1.5 * crashedMs, `${name}: ${attackedMs} ms against ${crashedMs} ms`);
    }
  });

  scenario(
    'decides a request that a faulty author carries in vertices that are all dropped',
    { faulty: { 0: laggingAuthor(backend, DEPTH_ROUNDS + 1, [Buffer.from('victim')]) } },
    async (cluster) => {
      const certificates = ofType(cluster, 'certificate', 0);
      await orderEach(cluster, 12);
      assert.ok(certificates.length > 0);
      cluster.submit('victim');
      await cluster.untilDecided(['victim'], TIMEOUT_MS);
    },
  );

  /** Never has a vertex certified, and offers an empty one for each round as soon as it can. */
  const restless = seated(backend, (seat) => {
    const links = seat.committee.indexes.map(() => 0);
    return {
      send() {},
      receive(_, message) {
        if (message.type !== 'certificate') return;
        links[message.author] = message.round;
        if (links.filter((link) => link === message.round).length < seat.committee.quorum) return;
        const vertex = { type: 'vertex', view: 0, round: message.round + 1, links, payloads: [] };
        seat.send(seat.others, signOrdering(seat, vertex));
      },
    };
  });

  scenario(
    'is not kept busy by empty vertices, and keeps only the last rounds',
    { faulty: { 0: restless } },
    async (cluster) => {
      const votes = record(cluster, ({ to, message }) => to === 0 && message.type === 'vertex-vote');
      await orderEach(cluster, 4 * DEPTH_ROUNDS);
      assert.ok(votes.length > 3 * 8 * DEPTH_ROUNDS);
      await cluster.run(TIMEOUT_MS);
      const vertices = ofType(cluster, 'vertex');
      await cluster.run(MAX_TIMEOUT_MS);
      assert.deepEqual(vertices, []);
      assert.ok(cluster.store(1).keys('ordering/bullshark/vertex/', 999).length <= 4 * 3 * DEPTH_ROUNDS);
    },
  );

  scenario(
    'stores nothing of well-signed messages for ever later rounds, views and slots',
    async (cluster) => {
      const weaver = weaverOf(cluster);
      cluster.crash(3);
      for (let i = 2; i < 500; i++) {
        const attestation = {
          type: 'attestation',
          index: i,
          digest: Buffer.alloc(32),
          signature: Buffer.alloc(64),
        };
        for (const message of [
          weaver.offer(weaver.vertex(i, 3)),
          weaver.offer(weaver.vertex(1, 3), i),
          attestation,
        ])
          cluster.inject(3, 1, wire.encode(message));
        await cluster.run(0);
      }
      assert.deepEqual(cluster.store(1).keys('ordering/bullshark/', 9), []);
      assert.equal(cluster.counted('ordering-too-early'), 498 - 24);
      await cluster.order('request');
    },
  );

  scenario('survives well-formed nonsense', { faulty: { 1: backend } }, async (cluster) => {
    const { random } = cluster.world;
    const types = new Set();
    function mutate(value, name) {
      // Payloads would be made up.
      if (name === 'payloads') return value;
      if (Array.isArray(value)) return random.pick([[], [...value, ...value], value.map(mutate), value]);
      if (value && typeof value === 'object' && !Buffer.isBuffer(value))
        return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, mutate(field, key)]));
      if (random.chance(0.7)) return value;
      if (typeof value === 'number') return random.pick([0, value + 1, 255, MAX_UINT]);
      return Buffer.isBuffer(value) ? Buffer.alloc(value.length, random.between(0, 2)) : value;
    }
    const seat = { committee: cluster.committee, signer: cluster.signers[1], me: 1 };
    cluster.sent$.subscribe(({ to, message }) => {
      if (to === 1 || !random.chance(0.3)) return;
      let bytes;
      try {
        bytes = wire.encode(signOrdering(seat, mutate(message, '')));
      } catch {
        return;
      }
      types.add(message.type);
      cluster.world.after(1, () => cluster.inject(1, to, bytes));
    });
    cluster.network.weather = { drop: 0.1, duplicate: 0, jitterMs: 30 };
    await orderEach(cluster, 12);
    for (const type of ['vertex', 'vertex-vote', 'certificate', 'fetch-vertices', 'vertices', 'attestation'])
      assert.ok(types.has(type), type);
  });
});
