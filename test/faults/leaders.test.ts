import assert from 'node:assert/strict';
import { NONCE_BYTES } from '../../actors/ordering/messages.js';
import { bftsmart } from '../../ordering-bftsmart/index.js';
import { seated } from '../../testing/adversaries/seat.js';
import { slowLeader } from '../../testing/adversaries/slow-leader.js';
import { withheldAccepts } from '../../testing/adversaries/withheld-accepts.js';
import { type OrderingCluster, withOrderingCluster } from '../../testing/ordering/cluster.js';
import { stopOf, wireOf } from '../../testing/ordering/dialects.js';
import { greatCircleRoundTrips } from '../../testing/regions.js';
import { BACKENDS, record, scenarios, TIMEOUT_MS } from '../ordering/backends.js';
import { assertAtMostTwice, orderEach, viewOf } from './service.js';

const mute = (backend) => seated(backend, () => ({ send() {} }));
const seats = (servers: number[], backend) => Object.fromEntries(servers.map((server) => [server, backend]));

for (const backend of BACKENDS) {
  const scenario = scenarios(backend);
  const wire = wireOf(backend.name);

  function pretendRecovery(cluster: OrderingCluster, from: number, to: number, taintedView: number) {
    cluster.inject(from, to, wire.encode({ type: 'recover', nonce: Buffer.alloc(NONCE_BYTES), taintedView }));
  }

  describe(`Leaders of ${backend.name}`, () => {
    it('lose their seat if they order just before the timeout', async () => {
      const under = (leader) =>
        withOrderingCluster({ backend, faulty: { 0: leader } }, async (cluster) => {
          await orderEach(cluster, 4);
          return orderEach(cluster, 10);
        });
      assertAtMostTwice(await under(slowLeader(backend)), await under(mute(backend)));
    });

    scenario(
      'get no longer timeout from pretended recoveries',
      { faulty: { 0: backend } },
      async (cluster) => {
        await cluster.order('first');
        cluster.drop(({ message }) => 'payloads' in message && message.type !== 'forward');
        cluster.submit('second');
        for (const to of cluster.correct) pretendRecovery(cluster, 0, to, 3);
        await cluster.until('the seat to come round', () => viewOf(cluster) === 4);
        cluster.drop(({ from }) => from === 0);
        await cluster.untilDecided(['second'], 1.5 * TIMEOUT_MS);
      },
    );

    for (const faulty of [[0], [0, 1]]) {
      const options = { servers: 3 * faulty.length + 1, faulty: seats(faulty, backend) };
      scenario(
        `change at most 4f times for pretended recoveries, with f = ${faulty.length}`,
        options,
        async (cluster) => {
          const { committee, signers, correct } = cluster;
          for (let attempt = 0; attempt < 30; attempt++) {
            const view = viewOf(cluster);
            for (const from of faulty) {
              for (const to of correct)
                cluster.inject(from, to, wire.encode(stopOf(committee, signers[from], view)));
            }
            pretendRecovery(
              cluster,
              faulty[attempt % faulty.length],
              correct[attempt % correct.length],
              view,
            );
            await cluster.run(100);
          }
          assert.ok(
            viewOf(cluster) > 0 && viewOf(cluster) <= 4 * faulty.length,
            `${viewOf(cluster)} changes`,
          );
          await cluster.order('still');
        },
      );
    }

    async function assertSettles(cluster: OrderingCluster) {
      await orderEach(cluster, 35);
      const view = viewOf(cluster);
      await orderEach(cluster, 20);
      assert.equal(viewOf(cluster), view);
      assert.ok(view < cluster.committee.size);
    }

    for (const linkMs of [150, 600]) {
      scenario(`stop changing when every link takes ${linkMs} ms`, (cluster) => {
        cluster.network.latencyMs = () => cluster.world.random.between(0.8 * linkMs, 1.2 * linkMs);
        return assertSettles(cluster);
      });
    }

    scenario('stop changing when every disk is slow', (cluster) => {
      for (const disk of cluster.disks) disk.flushMs = [100, 300];
      return assertSettles(cluster);
    });

    for (const regions of [
      ['ap-southeast-2', 'eu-west-1', 'eu-west-2', 'eu-west-3'],
      ['af-south-1', 'sa-east-1', 'ap-northeast-1', 'us-east-1', 'us-east-2', 'ca-central-1', 'eu-north-1'],
    ]) {
      scenario(
        `stop changing with ${regions.length} servers spread unevenly over continents`,
        { servers: regions.length },
        (cluster) => {
          cluster.network.latencyMs = (from, to) => greatCircleRoundTrips(regions[from], regions[to]) / 2;
          return assertSettles(cluster);
        },
      );
    }

    scenario(
      'and followers send nothing when idle, even after a slow leader',
      { faulty: { 0: slowLeader(backend) } },
      async (cluster) => {
        await orderEach(cluster, 5);
        assert.equal(viewOf(cluster), 1);
        await cluster.run(2 * TIMEOUT_MS);
        const sent = record(cluster);
        await cluster.run(60_000);
        assert.equal(sent.length, 0);
      },
    );
  });
}

describe('Followers of bftsmart that show one server a decision early', () => {
  const backend = bftsmart();
  const SETTINGS = {
    'its disk is slow': { servers: 4, faulty: [1], tune: (cluster) => (cluster.disks[3].flushMs = [15, 15]) },
    'another is far away': {
      servers: 7,
      faulty: [1, 2],
      tune: (cluster) => (cluster.network.latencyMs = (...ends) => (ends.includes('4') ? 40 : 10)),
    },
  };
  for (const [setting, { servers, faulty, tune }] of Object.entries(SETTINGS)) {
    it(`cost no more than their crash when ${setting}`, async () => {
      const under = (follower) =>
        withOrderingCluster({ backend, servers, faulty: seats(faulty, follower) }, async (cluster) => {
          cluster.network.latencyMs = () => 1;
          tune(cluster);
          const tookMs = await orderEach(cluster, 15);
          assert.equal(viewOf(cluster), 0);
          return tookMs;
        });
      assertAtMostTwice(await under(withheldAccepts(backend)), await under(mute(backend)));
    });
  }
});
