import assert from 'node:assert/strict';
import { censor } from '../../testing/adversaries/censor.js';
import { twins } from '../../testing/adversaries/twins.js';
import { type OrderingCluster, type Transmission } from '../../testing/ordering/cluster.js';
import { voteIn, wireOf } from '../../testing/ordering/dialects.js';
import {
  BACKENDS,
  isProposal,
  MAX_TIMEOUT_MS,
  numbered,
  record,
  RESEND_MS,
  scenarios,
  TIMEOUT_MS,
  viewsOf,
} from './backends.js';

const isDecisive = ({ message }: Transmission) => message?.type === 'accept' || message?.type === 'qc';
const isPage = ({ message }: Transmission) => message?.type === 'page';

async function replaceLeader(cluster: OrderingCluster) {
  cluster.crash(0);
  await cluster.order('replace');
  cluster.restart(0);
  await cluster.untilDecided(['replace']);
}

for (const backend of BACKENDS) {
  describe(`${backend.name} under faults`, () => {
    const scenario = scenarios(backend);

    scenario('converges after only the links of server 0 worked', async (cluster) => {
      await replaceLeader(cluster);
      cluster.drop(({ from, to }) => from !== 0 && to !== 0);
      cluster.submit('request');
      await cluster.run(2 * MAX_TIMEOUT_MS);
      assert.ok(cluster.counted('view_changes') > 4);
      cluster.heal();
      await cluster.untilDecided(['request'], MAX_TIMEOUT_MS);
      await cluster.run(TIMEOUT_MS);
      assert.equal(new Set(viewsOf(cluster)).size, 1);
    });

    for (const mute of [0, 1, 2, 3]) {
      scenario(`goes on while server ${mute} is mute`, async (cluster) => {
        cluster.drop(({ from }) => from === mute);
        await cluster.order('first');
        for (const payload of numbered('later', 8)) {
          cluster.submit(payload);
          await cluster.untilDecided(
            [payload],
            200,
            cluster.running.filter((server) => server !== mute),
          );
        }
      });
    }

    scenario('sends at a bounded rate while two servers are away for 100 timeouts', async (cluster) => {
      cluster.crash(0);
      cluster.crash(3);
      cluster.submit('request');
      await cluster.run(100 * TIMEOUT_MS);
      const perLinkAndResend = cluster.network.sent / (2 * 3) / ((100 * TIMEOUT_MS) / RESEND_MS);
      assert.ok(perLinkAndResend < 3, `${perLinkAndResend} messages`);
      cluster.restart(3);
      await cluster.untilDecided(['request'], 3 * TIMEOUT_MS);
    });

    scenario('agrees when four decide in view 0 and three move on', { servers: 7 }, async (cluster) => {
      const left = [1, 5, 6];
      cluster.drop((sent) => (isDecisive(sent) && left.includes(sent.to)) || isPage(sent));
      cluster.submit('prepared');
      await cluster.untilDecided(['prepared'], 200, [0, 2, 3, 4]);
      await cluster.until('view 1', () =>
        left.every((server) => cluster.ordering(server).status().view === 1),
      );
      cluster.submit('rival');
      cluster.heal();
      await cluster.untilDecided(['prepared', 'rival']);
      assert.deepEqual(cluster.ordering(1).read(1)?.payloads.map(String), ['prepared']);
    });

    scenario('carries over a value that only the dead leader knew to be decided', async (cluster) => {
      cluster.drop((sent) => isDecisive(sent) && sent.to !== 0);
      cluster.submit('prepared', [0]);
      await cluster.untilDecided(['prepared'], 200, [0]);
      cluster.crash(0);
      cluster.submit('rival');
      await cluster.until('view 1', () => viewsOf(cluster).every((view) => view === 1));
      cluster.heal();
      await cluster.untilDecided(['prepared', 'rival']);
    });

    scenario('spreads a request that one follower of a dead leader has', async (cluster) => {
      cluster.crash(0);
      cluster.submit('request', [2]);
      await cluster.untilDecided(['request'], 2 * TIMEOUT_MS);
      assert.deepEqual(viewsOf(cluster), [1, 1, 1]);
    });

    scenario('starts no timer for a copy that comes after the decision', async (cluster) => {
      cluster.submit('request', [0]);
      await cluster.untilDecided(['request']);
      cluster.submit('request', [1, 2, 3]);
      await cluster.run(MAX_TIMEOUT_MS);
      assert.equal(cluster.counted('view_changes'), 0);
      assert.equal(cluster.checker.last, 1);
    });

    scenario('stops the timer of a request that settles without notice', async (cluster) => {
      cluster.crash(0);
      cluster.submit('request');
      await cluster.run(TIMEOUT_MS - 100);
      cluster.settle('request');
      await cluster.run(MAX_TIMEOUT_MS);
      assert.equal(cluster.counted('view_changes'), 0);
    });

    scenario('drains proposals slower than the timeout, which then returns to its base', async (cluster) => {
      cluster.delay((sent) => (isProposal(sent) ? 1.5 * TIMEOUT_MS : 0));
      await cluster.order(...numbered('backlog', 1000));
      assert.ok(cluster.counted('view_changes') > 0);
      cluster.heal();
      await cluster.order('quick');
      cluster.crash(cluster.ordering(0).status().leader);
      assert.ok((await cluster.order('orphan')) < TIMEOUT_MS + 200);
    });

    scenario('keeps its leader under a backlog that takes many timeouts', async (cluster) => {
      cluster.network.latencyMs = () => TIMEOUT_MS / 15;
      const backlog = numbered('backlog', 5000);
      backlog.forEach((payload, i) => cluster.submit(payload, cluster.running, 4 + (i % 5)));
      assert.ok((await cluster.untilDecided(backlog)) > 3 * TIMEOUT_MS);
      assert.equal(cluster.counted('view_changes'), 0);
    });

    scenario('decides a lone request with no timer, and then falls silent', async (cluster) => {
      assert.ok((await cluster.order('request')) < 120);
      await cluster.run(TIMEOUT_MS);
      const sent = record(cluster);
      await cluster.run(MAX_TIMEOUT_MS);
      assert.deepEqual(sent, []);
    });

    scenario('decides a lone request whose leader dies after its last proposal', async (cluster) => {
      const proposals = record(cluster, (sent) => isProposal(sent) && sent.to === 1);
      cluster.submit('request');
      await cluster.until(
        'the last proposal',
        () => proposals.length === (backend.name === 'hotstuff' ? 3 : 1),
      );
      cluster.crash(0);
      await cluster.untilDecided(['request'], TIMEOUT_MS + 200);
      const { last } = cluster.checker;
      await cluster.run(MAX_TIMEOUT_MS);
      assert.equal(cluster.checker.last, last);
    });

    scenario('takes back a server that timed out alone', async (cluster) => {
      const stops = record(cluster, ({ message }) => message?.type === 'stop');
      cluster.drop(({ from, to }) => from === 3 || to === 3);
      cluster.submit('missed');
      await cluster.run(3 * TIMEOUT_MS);
      assert.deepEqual(new Set(stops.map(({ from }) => from)), new Set([3]));
      cluster.heal();
      await cluster.untilDecided(['missed'], TIMEOUT_MS);
      cluster.crash(2);
      await cluster.order('needs server 3');
      assert.equal(cluster.counted('view_changes'), 0);
    });

    scenario(
      'signs no conflict after dying just as it voted',
      { faulty: { 0: backend } },
      async (cluster) => {
        const proposals = record(cluster, isProposal);
        const votes = record(cluster, ({ from, message }) => from === 1 && !!voteIn(message));
        cluster.submit('rival', []);
        cluster.submit('request', [0]);
        await cluster.until('the vote', () => votes.length > 0);
        cluster.restart(1);
        cluster.drop(({ to }) => to === 1);
        const conflict = { ...proposals[0].message!, payloads: [Buffer.from('rival')] };
        cluster.inject(0, 1, wireOf(backend.name).encode(conflict));
        await cluster.run(TIMEOUT_MS);
        assert.equal(new Set(votes.map(({ message }) => voteIn(message)!.choice)).size, 1);
      },
    );

    for (const type of ['stop', 'stopdata', 'sync', 'new-view']) {
      if (type !== 'stop' && (type === 'new-view') !== (backend.name === 'hotstuff')) continue;
      scenario(`resumes a view change when all restart at the first ${type}`, async (cluster) => {
        await replaceLeader(cluster);
        const seen = record(
          cluster,
          ({ message }) => message?.type === type && message.view === (type === 'stop' ? 1 : 2),
        );
        cluster.crash(1);
        cluster.submit('request');
        await cluster.until(type, () => seen.length > 0);
        for (const server of cluster.running) cluster.restart(server);
        assert.equal(Math.max(...viewsOf(cluster)), type === 'stop' ? 1 : 2);
        await cluster.order('request');
      });
    }

    const twinned = twins(backend, (peer) => (peer <= 2 ? 0 : 1));
    scenario(
      'agrees among five with a twinned leader',
      { servers: 5, faulty: { 0: twinned } },
      async (cluster) => {
        const proposals = record(cluster, isProposal);
        cluster.drop(({ from, to }) => from !== 0 && to !== 0 && from <= 2 !== to <= 2);
        const payloads = numbered('request', 8);
        for (const payload of payloads) cluster.submit(payload);
        await cluster.run(3 * TIMEOUT_MS);
        assert.equal(new Set(proposals.map(({ bytes }) => bytes.toString('hex'))).size, 2);
        assert.equal(cluster.checker.last, 0);
        cluster.heal();
        await cluster.untilDecided(payloads);
      },
    );

    scenario(
      'replaces a live leader that omits a request',
      { faulty: { 0: censor(backend, (payload) => `${payload}` === 'omitted') } },
      async (cluster) => {
        const forwarded = record(cluster, ({ to, message }) => to === 0 && message?.type === 'forward');
        cluster.submit('omitted');
        for (let i = 0; !cluster.hasDecided(1, 'omitted'); i++) {
          assert.ok(cluster.nowMs < 2 * TIMEOUT_MS);
          await cluster.order(`other ${i}`);
        }
        assert.ok(forwarded.length > 0);
        assert.deepEqual(viewsOf(cluster), [1, 1, 1, 1]);
      },
    );

    scenario('proposes again what was in an abandoned proposal', async (cluster) => {
      const proposals = record(cluster, isProposal);
      cluster.drop(({ from, to }) => from === 0 && to !== 1);
      cluster.submit('request');
      await cluster.until('the proposal', () => proposals.length > 0);
      cluster.crash(0);
      await cluster.untilDecided(['request'], 2 * TIMEOUT_MS);
      assert.ok(proposals.some(({ from }) => from === 1));
    });
  });
}
