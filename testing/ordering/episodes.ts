import { Subscription } from 'rxjs';
import { sharedWire } from '../../actors/ordering/messages.js';
import type { OrderingCluster } from './cluster.js';
import { type OrderingMessage, stopOf, voteIn } from './dialects.js';

/**
 * Sets faults going. The caller ends them by unsubscribing, healing the links and restarting what is down.
 * `keepsVotes` says that no server starts on an empty disk at any time in the run.
 */
export type Episode = (cluster: OrderingCluster, keepsVotes: boolean) => Subscription;

const HURRIED_VIEWS = 8;
const UNEVEN_REQUESTS = 10;
/** Several times what a round waits for its anchor on the cluster's links. */
const LATE_ANCHOR_MS = 80;

const someOf = (cluster: OrderingCluster): Set<number> =>
  new Set(cluster.committee.indexes.filter(() => cluster.world.random.chance(0.5)));

/** As if all timers had fired. */
function endView(cluster: OrderingCluster, view: number): void {
  const { committee, signers } = cluster;
  for (const from of committee.indexes) {
    const bytes = sharedWire.encode(stopOf(committee, signers[from], view));
    for (const to of committee.indexes) if (to !== from) cluster.inject(from, to, bytes);
  }
}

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

/**
 * No view gets to decide: HotStuff's end after two certified blocks, and BFT-SMaRt's after the WRITEs. The
 * first few end at once, as if all timers had fired. Recovery relies on servers to remember their STOPs, so
 * where votes may be lost none is made up, and the real timers end the views.
 */
const shortViews: Episode = (cluster, keepsVotes) => {
  const { world } = cluster;
  const firstHeights = new Map<number, number>();
  const hurried = new Set<number>();
  const faults = new Subscription();

  /** The view that this message would take to a decision. */
  function decisiveView(message: OrderingMessage | undefined): number | undefined {
    if (message?.type === 'accept') return message.view;
    if (message?.type !== 'vote') return undefined;
    if (!firstHeights.has(message.view)) firstHeights.set(message.view, message.height);
    return message.height >= firstHeights.get(message.view)! + 2 ? message.view : undefined;
  }

  cluster.drop(({ message }) => {
    const view = decisiveView(message);
    if (view === undefined) return false;
    if (keepsVotes && !hurried.has(view) && hurried.size < HURRIED_VIEWS) {
      hurried.add(view);
      faults.add(world.after(0, () => endView(cluster, view)));
    }
    return true;
  });
  return faults;
};

/**
 * Each server sees a DAG of its own, since vertices and certificates reach it late or at once by chance. So some
 * commit an anchor that others skip. Requests keep the rounds going, and views end under the votes.
 */
const unevenDags: Episode = (cluster, keepsVotes) => {
  const { world } = cluster;
  const { random } = world;
  const [faults, share] = [new Subscription(), random.pick([0.2, 0.4, 0.6])];
  cluster.delay(({ message }) => {
    if (message?.type === 'vertices') return random.between(0, 150);
    return message && 'round' in message && random.chance(share) ? random.between(20, 150) : 0;
  });
  for (let i = 0; i < UNEVEN_REQUESTS; i++) {
    const stir = (): void => {
      const [server] = cluster.correct;
      cluster.submit(`uneven at ${cluster.nowMs}`, [...someOf(cluster)]);
      if (keepsVotes && server !== undefined && random.chance(0.1))
        endView(cluster, cluster.ordering(server).status().view);
    };
    faults.add(world.after(random.between(0, 2000), stir));
  }
  return faults;
};

/**
 * The next anchor is late for all but just enough servers, and one of those keeps its own reference to itself. So it
 * alone commits the anchor, and the rest have to find it under a later one.
 */
const loneCommitter: Episode = (cluster) => {
  const { size, quorum, indexes } = cluster.committee;
  const { leader } = cluster.ordering(cluster.running[0]).status();
  const supporters = indexes.filter((server) => server !== leader).slice(0, size - quorum);
  let anchorRound = Infinity;
  cluster.delay(({ from, to, message }) => {
    const isCertificate = message?.type === 'certificate';
    if (isCertificate && from === leader && message.round % 2 === 0)
      anchorRound = Math.min(anchorRound, message.round);
    if (
      from === supporters[0] &&
      (isCertificate ? message.round > anchorRound : message?.type === 'vertices')
    )
      return Infinity;
    const hasAnchor = isCertificate
      ? from === leader && message.round === anchorRound
      : message?.type === 'vertices';
    return hasAnchor && !supporters.includes(to) ? LATE_ANCHOR_MS : 0;
  });
  return new Subscription();
};

/** For Bullshark, whose views have no leader. */
export const DAG_EPISODES = [
  calm,
  lossy,
  partitioned,
  selective,
  loneCommitter,
  crashed,
  crashedOnVoting,
  unevenDags,
  unevenDags,
];

/** For the backends with a leader. */
export const EPISODES = [
  calm,
  lossy,
  partitioned,
  selective,
  loneDecider,
  crashed,
  crashedOnVoting,
  shortViews,
];
