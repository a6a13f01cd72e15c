import assert from 'node:assert/strict';
import { stopStatement, Views } from '../../actors/ordering/state/views.js';
import { hotstuff } from '../../ordering-hotstuff/index.js';
import { MAX_UNCOMMITTED_BLOCKS } from '../../ordering-hotstuff/messages.js';
import { BlockTree } from '../../ordering-hotstuff/state/block-tree.js';
import { SafetyRules } from '../../ordering-hotstuff/state/safety-rules.js';
import { hashOf, headerOf, voteStatement } from '../../ordering-hotstuff/support/blocks.js';
import { ShardCollector } from '../../protocol/committee.js';
import { drippingSource } from '../../testing/adversaries/dripping-source.js';
import { type OrderingCluster, withOrderingCluster } from '../../testing/ordering/cluster.js';
import { stopOf, wireOf } from '../../testing/ordering/dialects.js';
import { numbered, record, scenarios, TIMEOUT_MS } from '../ordering/backends.js';
import { broadcastEach, onBothBackends } from '../support/simulated.js';
import { viewOf } from './service.js';

const wire = wireOf('hotstuff');

function certify({ committee, signers }: OrderingCluster, statement: Buffer) {
  const collector = new ShardCollector(committee, statement, committee.quorum);
  return signers.map((signer, i) => collector.add(i, signer.multiSign(statement))).find(Boolean);
}

/** Restarts all servers on a certified chain with two blocks a view, which commits nothing. */
async function restartOnChain(cluster: OrderingCluster, length: number) {
  const { committee } = cluster;
  const chain = [];
  for (let justify = null; chain.length < length;) {
    const payloads = chain.length === 0 ? [Buffer.from('stuck')] : [];
    const header = headerOf(chain.length >> 1, justify, payloads);
    const qc = { header, certificate: certify(cluster, voteStatement(committee, header, hashOf(header))) };
    chain.push({ header, payloads, justify, qc });
    justify = qc;
  }
  cluster.submit('stuck', []);
  await cluster.run(100);
  const view = length / 2;
  for (const server of committee.indexes) {
    const context = { committee, store: cluster.store(server), views: { mayVoteIn: () => true } };
    const [rules, tree] = [new SafetyRules(context), new BlockTree(context)];
    for (const { header, payloads } of chain) tree.add({ header, payloads });
    const { header, justify, qc } = chain.at(-1);
    assert.ok(rules.vote(header, justify) && rules.observe(qc));
    new Views(context).enter({ view, certificate: certify(cluster, stopStatement(committee, view - 1)) });
    await context.store.close();
  }
  for (const server of committee.indexes) cluster.restart(server);
}

function longestChain(cluster: OrderingCluster) {
  const longest = { blocks: 0 };
  cluster.sent$.subscribe(({ message }) => {
    if (message.type !== 'proposal') return;
    const blocks = (message.justify?.header.height ?? 0) - cluster.checker.last;
    longest.blocks = Math.max(longest.blocks, blocks);
  });
  return longest;
}

describe('HotStuff with a chain that does not commit', () => {
  const scenario = scenarios(hotstuff());

  scenario('decides again from stores that are full of certified blocks', async (cluster) => {
    await restartOnChain(cluster, MAX_UNCOMMITTED_BLOCKS);
    cluster.submit('later');
    await cluster.untilDecided(['stuck', 'later'], 2 * TIMEOUT_MS);
    assert.equal(cluster.checker.slotOf(Buffer.from('later')), MAX_UNCOMMITTED_BLOCKS + 1);
  });

  scenario('keeps it short while each view is ended after two blocks', async (cluster) => {
    const longest = longestChain(cluster);
    cluster.network.latencyMs = () => 10;
    const rounds = new Map<number, number>();
    cluster.drop(({ from, to, message }) => {
      if (!('justify' in message)) return false;
      const { view } = message;
      if (to === (from + 1) % 4) rounds.set(view, (rounds.get(view) ?? 0) + 1);
      if (message.type === 'seal' && view < 40 && message.justify.header.view < view) return false;
      return view < 40 && message.justify?.header.parentView === view && message.justify.header.height > 1;
    });
    cluster.sent$.subscribe(({ message }) => {
      if (rounds.get(message.view) !== 3 || message.view >= 40) return;
      rounds.set(message.view, Infinity);
      for (const from of cluster.running) {
        const stop = wire.encode(stopOf(cluster.committee, cluster.signers[from], message.view));
        for (const to of cluster.running) if (to !== from) cluster.inject(from, to, stop);
      }
    });
    await cluster.order('request');
    assert.ok(viewOf(cluster) >= 40);
    assert.ok(longest.blocks <= 8, `${longest.blocks} blocks waited`);
  });

  it('decides on a network that is too slow for its longest timeout, once that is mended', () =>
    withOrderingCluster({ backend: hotstuff({ maxTimeoutMs: TIMEOUT_MS }) }, async (cluster) => {
      const longest = longestChain(cluster);
      cluster.network.latencyMs = () => 330;
      cluster.submit('request');
      await cluster.run(60_000);
      assert.ok(viewOf(cluster) > 16);
      assert.ok(longest.blocks <= 8, `${longest.blocks} blocks waited`);
      cluster.network.latencyMs = () => 1;
      await cluster.untilDecided(['request'], 2 * TIMEOUT_MS);
    }));

  const MISHAPS = {
    'the leader restarts': (cluster, leader) => cluster.restart(leader),
    'the leader dies': (cluster, leader) => cluster.crash(leader),
    'the leader loses its disk': (cluster, leader) => cluster.wipe(leader),
    'a follower loses its disk': (cluster, leader) => cluster.wipe((leader + 1) % 4),
    'all restart': (cluster) => cluster.running.forEach((server) => cluster.restart(server)),
  };
  for (const [mishap, strike] of Object.entries(MISHAPS)) {
    it(`commits it if ${mishap} at any step of the seal`, async () => {
      for (let votes = 1; votes <= 9; votes += 2) {
        await withOrderingCluster({ backend: hotstuff(), seed: votes }, async (cluster) => {
          await restartOnChain(cluster, 8);
          const cast = record(cluster, ({ message }) => message.type === 'vote');
          await cluster.until('votes for seals', () => cast.length >= votes);
          strike(cluster, cast[0].to);
          cluster.submit('later');
          await cluster.untilDecided(['stuck', 'later'], 4 * TIMEOUT_MS);
        });
      }
    });
  }

  scenario('proves sealed blocks to a server that saw none of the seals', async (cluster) => {
    await restartOnChain(cluster, 8);
    cluster.drop(({ to }) => to === 3);
    await cluster.untilDecided(['stuck'], TIMEOUT_MS, [0, 1, 2]);
    cluster.drop(({ to, message }) => to === 3 && !['status', 'page'].includes(message.type));
    await cluster.until('pages', () => cluster.heights[3] === 8, 2 * TIMEOUT_MS);
    cluster.heal();
    cluster.crash(0);
    for (const payload of numbered('later', 2)) await cluster.order(payload);
  });
});

onBothBackends('A source that drips decisions', (start) => {
  it('does not keep a returning server from the checkpoint, while the cluster needs its vote', async () => {
    let isDripping = false;
    const simulation = start({
      checkpointBytes: 32 * 1024,
      server: { retentionBytes: 4 * 1024 },
      faultyServers: {
        3(means) {
          const faults = drippingSource(means);
          return isDripping ? faults : { actors: { garbageCollector: faults.actors.garbageCollector } };
        },
      },
    });
    const client = simulation.connect();
    await broadcastEach(simulation, client, ['first']);
    simulation.servers[2].crash();
    await broadcastEach(simulation, client, numbered('missed', 60));
    await simulation.runFor(3000);
    isDripping = true;
    simulation.servers[3].crash();
    simulation.heal();
    client.broadcast('after');
    await simulation.settle(10_000);
    assert.ok(simulation.count('checkpoints_transferred') > 0);
  });
});
