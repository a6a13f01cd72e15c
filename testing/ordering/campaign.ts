import type { OrderingBackend } from '../../actors/ordering/port.js';
import { asError } from '../../protocol/errors.js';
import { drawFrom, ORDERING_ADVERSARIES } from '../adversaries/catalogue.js';
import { Random } from '../world/random.js';
import { type OrderingCluster, withOrderingCluster } from './cluster.js';
import { DAG_EPISODES, type Episode, EPISODES } from './episodes.js';

const SIZES = [4, 4, 4, 4, 5, 6, 7];
const EPISODES_PER_RUN = 5;
/** Some capped timeouts: each faulty leader in a row may cost one. */
const HEALED_WITHIN_MS = 240_000;
/** These test locks hardest, above all as the second leader. The catalogue alone draws them too seldom. */
const LOCK_BREAKERS = ['forking-leader', 'forking-leader', 'forking-leader', 'twins'];
const LOCK_BREAKER_SHARE = 0.4;

async function torment(
  cluster: OrderingCluster,
  episodes: readonly Episode[],
  mayWipe: boolean,
  startsBlank: boolean,
): Promise<void> {
  const keepsVotes = !mayWipe && !startsBlank;
  const { random } = cluster.world;
  const payloads: string[] = [];
  for (let episode = 0; episode < EPISODES_PER_RUN; episode++) {
    const faults = random.pick(episodes)(cluster, keepsVotes);
    if (mayWipe && random.chance(0.3)) {
      cluster.wipe(random.pick(cluster.committee.indexes));
      mayWipe = false;
    }
    for (let requests = random.between(1, 4); requests > 0; requests--) {
      payloads.push(`request ${payloads.length}`);
      const at = random.chance(0.5) ? cluster.running : cluster.running.filter(() => random.chance(0.5));
      cluster.submit(payloads.at(-1)!, at, cluster.committee.size + random.between(0, 1));
      await cluster.run(random.pick([5, 50, 500, 2500]));
    }
    faults.unsubscribe();
    cluster.heal();
    for (const server of cluster.committee.indexes)
      if (!cluster.running.includes(server)) cluster.restart(server);
  }
  // Pools are not durable, so the sources ask again, as brokers do: at one correct server each.
  payloads.push('after healing');
  for (const payload of payloads) cluster.submit(payload, [random.pick(cluster.correct)]);
  await cluster.untilDecided(payloads, HEALED_WITHIN_MS);
}

/**
 * One seeded run of a built-in backend: up to f Byzantine servers or one wiped disk, episodes of network
 * faults and crashes, and then a healed network on which every request must be decided.
 */
async function simulateOrdering(backend: OrderingBackend, seed: number): Promise<void> {
  const random = new Random(seed).fork('cast');
  const servers = random.pick(SIZES);
  const faults = Math.floor((servers - 1) / 3);
  const faulty: Record<number, OrderingBackend> = {};
  if (random.chance(LOCK_BREAKER_SHARE))
    faulty[1] = ORDERING_ADVERSARIES[random.pick(LOCK_BREAKERS)](backend, { isGentle: true });
  // Among the first leaders, where they can do harm.
  for (let i = Object.keys(faulty).length; i < faults; i++)
    if (random.chance(0.75))
      faulty[random.between(0, 2)] = drawFrom(random, ORDERING_ADVERSARIES)(backend, { isGentle: true });
  const mayWipe = Object.keys(faulty).length < faults;
  const startsBlank = !mayWipe && random.chance(0.15);
  await withOrderingCluster({ backend, servers, seed, faulty, startsBlank }, (cluster) =>
    torment(cluster, backend.name === 'bullshark' ? DAG_EPISODES : EPISODES, mayWipe, startsBlank),
  );
}

/** Runs the seeds from `firstSeed` on, and rejects with the first that fails. */
export async function orderingCampaign(
  backend: OrderingBackend,
  seeds: number,
  firstSeed = 1,
): Promise<void> {
  for (let seed = firstSeed; seed < firstSeed + seeds; seed++) {
    try {
      await simulateOrdering(backend, seed);
    } catch (cause) {
      const replay = `orderingCampaign(${backend.name}(), 1, ${seed})`;
      throw new Error(`Seed ${seed} fails with ${asError(cause).message}. Replay it with ${replay}.`, {
        cause,
      });
    }
  }
}
