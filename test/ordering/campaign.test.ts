import assert from 'node:assert/strict';
import { type Crypto, realCrypto } from '../../protocol/crypto.js';
import { orderingCampaign } from '../../testing/ordering/campaign.js';
import { withOrderingCluster } from '../../testing/ordering/cluster.js';
import { BACKENDS, numbered, record, scenarios } from './backends.js';

for (const backend of BACKENDS) {
  describe(`${backend.name} in simulation`, () => {
    const scenario = scenarios(backend);

    it('passes 24 seeds of the campaign', () => orderingCampaign(backend, 24));

    it('sends the same bytes twice from one seed', async () => {
      const run = (seed: number) =>
        withOrderingCluster({ backend, seed }, async (cluster) => {
          const sent = record(cluster);
          cluster.network.weather = { drop: 0.2, duplicate: 0.2, jitterMs: 200 };
          for (const payload of numbered('request', 3)) await cluster.order(payload);
          return sent.map(({ from, to, bytes }) => `${from} ${to} ${bytes.toString('hex')}`);
        });
      assert.deepEqual(await run(7), await run(7));
      assert.notDeepEqual(await run(7), await run(8));
    });

    scenario(
      'replaces a leader among 64 servers on a wide-area network',
      { servers: 64 },
      async (cluster) => {
        cluster.network.latencyMs = (from, to) => 20 + 20 * Math.abs((Number(from) % 7) - (Number(to) % 7));
        await cluster.order('first');
        assert.equal(cluster.counted('view_changes'), 0);
        cluster.crash(0);
        await cluster.order('second');
        assert.equal(cluster.counted('view_changes'), 63);
      },
    );

    it('checks no more real signatures than it must, and survives a leader with them', async () => {
      const checks = { ed25519: 0, bls: 0 };
      const crypto: Crypto = {
        ...realCrypto,
        verify: (...signed) => (checks.ed25519++, realCrypto.verify(...signed)),
        multiVerify: (...signed) => (checks.bls++, realCrypto.multiVerify(...signed)),
      };
      await withOrderingCluster({ backend, crypto }, async (cluster) => {
        await cluster.order('first');
        await cluster.order('second');
        if (backend.name === 'hotstuff') assert.deepEqual(checks, { ed25519: 0, bls: 2 * 4 * 3 });
        else assert.ok(checks.bls === 0 && checks.ed25519 <= 2 * 4 * 6);
        cluster.wipe(1);
        cluster.crash(0);
        await cluster.order('third');
      });
    });
  });
}
