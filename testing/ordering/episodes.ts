import { Subscription } from 'rxjs';
import type { OrderingCluster } from './cluster.js';
import { voteIn } from './dialects.js';

/** Sets faults going. The caller ends them by unsubscribing, healing the links and restarting what is down. */
type Episode = (cluster: OrderingCluster) => Subscription;

const someOf = (cluster: OrderingCluster): Set<number> =>
  new Set(cluster.committee.indexes.filter(() => cluster.world.random.chance(0.5)));

const calm: Episode = () => new Subscription();

const lossy: Episode = (cluster) => {
  cluster.network.weather = {
    drop: 0.25,
    duplicate: 0.25,
    jitterMs: cluster.world.random.pick([30, 300, 3000]),
  };
  return new Subscription();
};

const partitioned: Episode = (cluster) => {
  const side = someOf(cluster);
  const bridge = cluster.world.random.between(0, 2 * cluster.committee.size);
  cluster.drop(({ from, to }) => side.has(from) !== side.has(to) && from !== bridge && to !== bridge);
  return new Subscription();
};

/** Some kinds of message reach only some servers. */
const selective: Episode = (cluster) => {
  const deaf = new Map<string | undefined, Set<number>>();
  cluster.drop(({ to, message }) => {
    const type = message?.type;
    if (!deaf.has(type)) deaf.set(type, cluster.world.random.chance(0.4) ? someOf(cluster) : new Set());
    return deaf.get(type)!.has(to);
  });
  return new Subscription();
};

/** The leader alone learns the next decision and is cut off, so the next leader has to preserve it. */
const loneDecider: Episode = (cluster) => {
  const { leader, view } = cluster.ordering(cluster.running[0]).status();
  const height = cluster.heights[leader];
  cluster.drop(({ from, to, message }) => {
    if (cluster.heights[leader] > height && (from === leader || to === leader)) return true;
    if (message?.type === 'accept') return message.view === view && to !== leader;
    return from === leader && (message?.type === 'qc' || message?.type === 'page');
  });
  return new Subscription();
};

const crashed: Episode = (cluster) => {
  const { random } = cluster.world;
  const victims = random.chance(0.3) ? cluster.running : [...someOf(cluster)];
  return new Subscription(
    cluster.world.after(random.between(0, 80), () => {
      for (const server of victims) cluster[random.chance(0.5) ? 'crash' : 'restart'](server);
    }),
  );
};

/** Servers restart just as a vote leaves them, and are then given a fresh request to propose instead. */
const crashedOnVoting: Episode = (cluster) => {
  const { random } = cluster.world;
  const faults = new Subscription();
  let crashesLeft = 3;
  faults.add(
    cluster.sent$.subscribe(({ from, message }) => {
      if (!voteIn(message) || !random.chance(0.15) || crashesLeft-- <= 0) return;
      const victims = random.chance(0.5) ? [from] : cluster.running;
      const strike = (): void => {
        for (const server of victims) cluster.restart(server);
        cluster.submit(`fresh at ${cluster.nowMs}`);
      };
      faults.add(cluster.world.after(0, strike));
    }),
  );
  return faults;
};

export const EPISODES = [calm, lossy, partitioned, selective, loneDecider, crashed, crashedOnVoting];
