import assert from 'node:assert/strict';
import type { OrderingCluster } from '../../testing/ordering/cluster.js';
import type { SimulatedClient } from '../../testing/simulated-client.js';
import { simulate, type Simulation, type SimulationOptions } from '../../testing/simulation.js';

export const median = (values: readonly number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const mean = (values: readonly number[]) => values.reduce((a, b) => a + b) / values.length;

/** The latencies of the correct clients' next receipts. Each client sends again a pause after its last. */
export async function latencies(
  simulation: Simulation,
  clients: readonly SimulatedClient[],
  receipts: number,
  pauseMs: (client: number) => number = () => 0,
) {
  const tookMs: number[] = [];
  const turns = clients.map((client, i) => ({ client, sentMs: -1, dueMs: simulation.nowMs + pauseMs(i) }));
  await simulation.runUntil(() => {
    const { nowMs } = simulation;
    for (const [i, turn] of turns.entries()) {
      if (!turn.client.isDone) continue;
      if (turn.sentMs >= 0) {
        if (turn.client.isCorrect) tookMs.push(nowMs - turn.sentMs);
        [turn.sentMs, turn.dueMs] = [-1, nowMs + pauseMs(i)];
      }
      if (nowMs < turn.dueMs || tookMs.length >= receipts) continue;
      turn.sentMs = nowMs;
      turn.client.broadcast('message');
    }
    return tookMs.length >= receipts;
  });
  return tookMs;
}

/** The latencies of requests that are ordered one after the other. */
export async function orderEach(cluster: OrderingCluster, count: number) {
  const tookMs: number[] = [];
  while (tookMs.length < count) tookMs.push(await cluster.order(`at ${cluster.nowMs}`));
  return tookMs;
}

/** The mean stands for throughput, since each client waits for its receipt. */
export function assertAtMostTwice(attackedMs: readonly number[], crashedMs: readonly number[]) {
  for (const figure of [median, mean]) {
    const [attacked, crashed] = [figure(attackedMs), figure(crashedMs)];
    assert.ok(attacked <= 2 * crashed, `the ${figure.name} is ${attacked} ms against ${crashed} ms`);
  }
}

export const viewOf = (cluster: OrderingCluster) =>
  Math.max(...cluster.correct.map((server) => cluster.ordering(server).status().view));

/** Call it in a suite. What it returns makes simulations that stop with the test. */
export function simulations() {
  const started: Simulation[] = [];
  afterEach(() => Promise.all(started.splice(0).map((simulation) => simulation.stop())));
  return (options: Partial<SimulationOptions> = {}) => {
    started.push(simulate({ seed: 1, trace: false, ...options }));
    return started.at(-1)!;
  };
}
