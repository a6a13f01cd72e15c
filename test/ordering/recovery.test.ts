import assert from 'node:assert/strict';
import type { OrderingCluster, Transmission } from '../../testing/ordering/cluster.js';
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

const isPage = ({ message }: Transmission) => message?.type === 'page';

async function orderWithout(cluster: OrderingCluster, absent: number, count: number) {
  const payloads = numbered('missed', count);
  cluster.crash(absent);
  for (const payload of payloads) await cluster.order(payload);
  return payloads;
}

for (const backend of BACKENDS) {
  const scenario = scenarios(backend);
  const wire = wireOf(backend.name);

  describe(`${backend.name} catching up`, () => {
    scenario('comes in pages while the others go on deciding', async (cluster) => {
      const missed = await orderWithout(cluster, 3, 140);
      const pages = record(cluster, isPage);
      cluster.restart(3);
      for (let i = 0; !cluster.hasDecided(3, missed.at(-1)!); i++) {
        cluster.submit(`live ${i}`, [0]);
        await cluster.untilDecided([`live ${i}`], 150, [0, 1, 2]);
        assert.ok(i < 20);
      }
      assert.ok(pages.length >= 3);
      await cluster.order('together');
    });

    scenario('moves on from a dead source and a lying one', { servers: 7 }, async (cluster) => {
      const missed = await orderWithout(cluster, 6, 3);
      const asked = record(cluster, ({ message }) => message?.type === 'fetch-page');
      cluster.drop(({ from, to, message }) => {
        if (message?.type !== 'page') return false;
        const decisions = message.decisions.map(({ proof }) => ({ proof, payloads: [Buffer.from('lie')] }));
        if (from === 1) cluster.inject(from, to, wire.encode({ ...message, decisions }));
        return from <= 1;
      });
      cluster.restart(6);
      await cluster.untilDecided(missed, 2 * TIMEOUT_MS);
      assert.deepEqual(
        asked.map(({ to }) => to),
        [0, 1, 2],
      );
    });

    scenario('asks at a bounded rate for what every peer has pruned', async (cluster) => {
      await orderWithout(cluster, 3, 3);
      for (const server of cluster.running) cluster.ordering(server).prune(2);
      const pages = record(cluster, isPage);
      cluster.restart(3);
      await cluster.run(20_000);
      assert.equal(cluster.heights[3], 0);
      assert.ok(pages.length > 0 && pages.length <= (2 * 3 * 20_000) / RESEND_MS, `${pages.length} pages`);
    });
  });

  describe(`${backend.name} after lost votes`, () => {
    scenario('casts no second vote in a round', async (cluster) => {
      const proposals = record(cluster, isProposal);
      const votes = record(cluster, ({ from, message }) => from === 3 && !!voteIn(message));
      // Nobody else hears of the proposal or of the vote, so no peer can tell that it was cast.
      cluster.drop((sent) => (isProposal(sent) && sent.to !== 3) || !!voteIn(sent.message));
      cluster.submit('request', [0]);
      await cluster.until('the vote', () => votes.length > 0);
      cluster.wipe(3);
      const conflict = wire.encode({ ...proposals[0].message!, payloads: [Buffer.from('rival')] } as never);
      for (let i = 0; i < 50; i++) {
        cluster.inject(0, 3, conflict);
        await cluster.run(5);
      }
      const inFirstView = votes
        .map(({ message }) => voteIn(message)!)
        .filter(({ round }) => round.startsWith('view 0'));
      assert.equal(new Set(inFirstView.map(({ choice }) => choice)).size, 1);
      cluster.heal();
      cluster.crash(2);
      await cluster.untilDecided(['request']);
    });

    scenario('takes up the lock that it forgot', async (cluster) => {
      // Server 0 decides with the votes of 2 and 3 and dies. Server 1, the next leader, has seen nothing.
      cluster.drop(({ to, message }) => to === 1 || (to !== 0 && ['accept', 'qc'].includes(message!.type)));
      cluster.submit('decided', [0]);
      await cluster.untilDecided(['decided'], 200, [0]);
      cluster.crash(0);
      const reports = record(
        cluster,
        ({ from, message }) => from === 3 && ['stopdata', 'new-view'].includes(message!.type),
      );
      cluster.drop(({ message }) => ['accept', 'propose', 'proposal'].includes(message!.type));
      cluster.wipe(3);
      await cluster.until('its report to the new leader', () => reports.length > 0);
      const { message } = reports[0];
      if (message?.type === 'stopdata') assert.deepEqual(message.locked?.payloads.map(String), ['decided']);
      else assert.equal(message?.type === 'new-view' && message.qc?.header.height, 2);
      cluster.heal();
      await cluster.order('rival');
      await cluster.untilDecided(['decided']);
    });

    scenario('stays a non-voter across a restart until enough peers answer', async (cluster) => {
      await cluster.order('before');
      cluster.drop(({ from, message }) => message?.type === 'testimony' && from !== 0);
      cluster.wipe(3);
      await cluster.run(100);
      cluster.restart(3);
      const votes = record(cluster, ({ from, message }) => from === 3 && !!voteIn(message));
      await cluster.order('followed');
      await cluster.run(MAX_TIMEOUT_MS);
      assert.equal(votes.length, 0);
      cluster.heal();
      cluster.crash(2);
      await cluster.order('needs server 3');
    });

    scenario(
      'rebuilds every server in turn on an idle cluster, and decides an old request once',
      async (cluster) => {
        await cluster.order('old');
        for (const server of cluster.running) {
          const peer = cluster.ordering((server + 1) % 4);
          cluster.wipe(server);
          cluster.jump(server, 1, peer.snapshot(1));
          await cluster.run(TIMEOUT_MS);
        }
        assert.deepEqual(viewsOf(cluster), [4, 4, 4, 4]);
        assert.ok((await cluster.order('old', 'new')) < 200);
      },
    );

    for (const servers of [1, 2, 3, 4]) {
      scenario(
        `boots ${servers} servers from empty disks with no timeout`,
        { servers, startsBlank: true },
        async (cluster) => {
          assert.ok((await cluster.order('first')) < 300);
        },
      );
    }
  });
}
