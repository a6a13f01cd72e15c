import assert from 'node:assert/strict';
import type { OrderingBackend } from '../../actors/ordering/port.js';
import { LIMITS } from '../../protocol/limits.js';
import { type OrderingCluster, withOrderingCluster } from './cluster.js';

export interface ConformanceOptions {
  /** 4, 5, 6, 7 and 10 by default. */
  readonly sizes?: readonly number[];
  readonly seed?: number;
}

export interface ConformanceCase {
  readonly name: string;
  /** What the backend must survive to pass, so that a modest one can pick the cases it claims. */
  readonly tolerates: 'nothing' | 'restarts' | 'dead servers' | 'lost votes';
  /** Rejects if the backend fails. Time is virtual. */
  readonly run: () => Promise<void>;
}

type Scenario = (cluster: OrderingCluster) => Promise<unknown>;

const QUIET_MS = 10_000;
const numbered = (label: string, count: number): string[] =>
  Array.from({ length: count }, (_, i) => `${label} ${i}`);
const lastOf = (cluster: OrderingCluster): number => cluster.committee.size - 1;

async function assertOrdersNothing(cluster: OrderingCluster): Promise<void> {
  const { last } = cluster.checker;
  await cluster.run(QUIET_MS);
  assert.equal(cluster.checker.last, last, 'the cluster went on deciding with nothing to order');
}

async function orderOneByOne(cluster: OrderingCluster, payloads: readonly string[]): Promise<void> {
  for (const payload of payloads) await cluster.order(payload);
}

const WITHOUT_FAULTS: Record<string, Scenario> = {
  async 'decides a request that one server was given, and then nothing'(cluster) {
    cluster.submit('lone', [lastOf(cluster)]);
    await cluster.untilDecided(['lone']);
    await assertOrdersNothing(cluster);
  },

  async 'decides concurrent requests of every size once, in one order'(cluster) {
    const largest = numbered('large', 20).map((label) => Buffer.alloc(LIMITS.orderedPayloadBytes, label));
    const payloads = [...numbered('small', 300), Buffer.alloc(0), ...largest];
    payloads.forEach((payload, i) => cluster.submit(payload, [i % cluster.committee.size, 0], i % 3));
    await cluster.untilDecided(payloads);
  },

  async 'decides no payload that is invalid, too large, settled or already decided'(cluster) {
    await cluster.order('once');
    cluster.settle('settled');
    for (const payload of ['invalid', Buffer.alloc(LIMITS.orderedPayloadBytes + 1), 'settled', 'once']) {
      cluster.submit(payload);
    }
    await assertOrdersNothing(cluster);
  },

  async 'lets no source crowd out another'(cluster) {
    const flood = numbered('flood', 3 * LIMITS.pendingPayloadsPerSource);
    for (const payload of flood) cluster.submit(payload, [0], 100);
    cluster.submit('modest', [0], 101);
    await cluster.untilDecided(['modest']);
  },

  async 'decides over links that lose, repeat and reorder'(cluster) {
    cluster.network.weather = { drop: 0.2, duplicate: 0.2, jitterMs: 100 };
    await orderOneByOne(cluster, numbered('lossy', 3));
  },

  async 'ignores noise, and truncated and extended messages'(cluster) {
    const { random } = cluster.world;
    cluster.sent$.subscribe(({ from, to, bytes }) => {
      const cut = bytes.subarray(0, random.between(0, bytes.length - 1));
      for (const noise of [cut, Buffer.concat([bytes, bytes]), random.bytes(random.between(0, 39))]) {
        cluster.world.after(1, () => cluster.inject(from, to, noise));
      }
    });
    await orderOneByOne(cluster, numbered('noisy', 2));
  },
};

const WITH_RESTARTS: Record<string, Scenario> = {
  async 'keeps what it announced when all servers crash at that instant'(cluster) {
    for (const payload of numbered('durable', 3)) {
      cluster.submit(payload);
      await cluster.until('a decision', () =>
        cluster.running.some((server) => cluster.hasDecided(server, payload)),
      );
      const announced = cluster.running.map((server) =>
        cluster.ordering(server).read(cluster.heights[server]),
      );
      for (const server of cluster.running) cluster.restart(server);
      const kept = cluster.running.map((server) => cluster.ordering(server).read(cluster.heights[server]));
      assert.deepEqual(kept, announced);
      await cluster.order(payload);
    }
  },

  async 'goes on after all servers crash in mid-decision'(cluster) {
    for (const payload of numbered('interrupted', 3)) {
      cluster.submit(payload);
      await cluster.run(cluster.world.random.between(0, 60));
      for (const server of cluster.running) cluster.restart(server);
      await cluster.order(payload);
    }
  },

  async 'catches a server up on an idle cluster'(cluster) {
    cluster.crash(lastOf(cluster));
    await orderOneByOne(cluster, numbered('missed', 4));
    cluster.restart(lastOf(cluster));
    await cluster.untilDecided(numbered('missed', 4));
  },

  async 'prunes, and goes on from a snapshot without repeating what came before'(cluster) {
    const late = lastOf(cluster);
    cluster.crash(late);
    await orderOneByOne(cluster, ['pruned', 'also pruned']);
    const index = cluster.heights[0];
    await cluster.order('kept');
    const [snapshot, ...others] = cluster.running.map((server) => cluster.ordering(server).snapshot(index));
    for (const other of others) assert.deepEqual(other, snapshot, 'snapshots differ between servers');
    for (const server of cluster.running) cluster.ordering(server).prune(index);
    assert.equal(cluster.ordering(0).read(index), undefined);

    cluster.restart(late);
    await cluster.run(QUIET_MS);
    assert.equal(cluster.heights[late], 0);
    cluster.jump(late, index, snapshot);
    await cluster.untilDecided(['kept']);
    cluster.jump(late, index, snapshot);
    assert.equal(cluster.ordering(late).read(index), undefined);
    for (const server of cluster.running) cluster.restart(server);
    await cluster.order('pruned', 'new');
    const end = Math.min(...cluster.heights);
    assert.deepEqual(cluster.ordering(late).snapshot(end), cluster.ordering(0).snapshot(end));
  },
};

const WITH_DEAD_SERVERS: Record<string, Scenario> = {
  async 'replaces f leaders that die in turn'(cluster) {
    for (const payload of numbered('orphan', cluster.committee.faults)) {
      cluster.crash(cluster.ordering(cluster.running[0]).status().leader);
      cluster.submit(payload, cluster.running.slice(-1));
      await cluster.untilDecided([payload]);
    }
  },

  async 'decides nothing without a quorum, and resumes with one'(cluster) {
    const { quorum, indexes } = cluster.committee;
    for (const server of indexes.slice(quorum - 1)) cluster.crash(server);
    cluster.submit('blocked');
    await assertOrdersNothing(cluster);
    cluster.restart(quorum - 1);
    await cluster.untilDecided(['blocked']);
  },
};

const WITH_LOST_VOTES: Record<string, Scenario> = {
  async 'starts with every disk empty and f servers down'(cluster) {
    for (const server of cluster.running) cluster.wipe(server);
    for (const server of cluster.running.slice(0, cluster.committee.faults)) cluster.crash(server);
    await cluster.order('first');
  },

  async 'counts on a wiped server again'(cluster) {
    await cluster.order('before');
    cluster.wipe(0);
    for (const server of cluster.running.slice(cluster.committee.quorum)) cluster.crash(server);
    await cluster.order('before', 'after');
  },
};

const SCENARIOS: [ConformanceCase['tolerates'], Record<string, Scenario>][] = [
  ['nothing', WITHOUT_FAULTS],
  ['restarts', WITH_RESTARTS],
  ['dead servers', WITH_DEAD_SERVERS],
  ['lost votes', WITH_LOST_VOTES],
];

/**
 * What any ordering backend must do, as cases for any test runner:
 * `for (const { name, run } of orderingConformance(backend)) it(name, run)`.
 * Agreement, order, integrity and no duplication are checked throughout each case.
 */
export function orderingConformance(
  backend: OrderingBackend,
  options: ConformanceOptions = {},
): ConformanceCase[] {
  const { sizes = [4, 5, 6, 7, 10], seed } = options;
  return sizes.flatMap((servers) =>
    SCENARIOS.flatMap(([tolerates, scenarios]) =>
      Object.entries(scenarios).map(([name, scenario]) => ({
        name: `${backend.name} on ${servers} servers ${name}`,
        tolerates,
        run: async () => void (await withOrderingCluster({ backend, servers, seed }, scenario)),
      })),
    ),
  );
}
