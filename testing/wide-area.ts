import type { OrderingBackend } from '../actors/ordering/port.js';
import { REGIONS, type RoundTrips } from './regions.js';
import { simulate } from './simulation.js';

const SERVERS = 64;
const SERVER_REGIONS = 14;
const BROKER_REGIONS = [
  'af-south-1',
  'sa-east-1',
  'ap-northeast-1',
  'ap-southeast-2',
  'eu-central-1',
  'us-east-1',
];
const PAUSE_MS = 500;

/**
 * The paper's deployment at light load: a client in each region broadcasts in turn through its nearest
 * broker. Links and disks take time in the simulation; computing and bandwidth cost nothing.
 */
export async function simulateWideArea(
  ordering: OrderingBackend,
  roundTrips: RoundTrips,
): Promise<{ region: string; latencyMs: number }[]> {
  const regionOf = new Map<string, string>([
    ...Array.from({ length: SERVERS }, (_, i) => [`server-${i}`, REGIONS[i % SERVER_REGIONS]] as const),
    ...BROKER_REGIONS.map((region, i) => [`broker-${i}`, region] as const),
    ...REGIONS.map((region, i) => [`client-${i}`, region] as const),
  ]);
  const latencyMs = (from: string, to: string): number =>
    roundTrips(regionOf.get(from)!, regionOf.get(to)!) / 2;
  const simulation = simulate({
    seed: 1,
    ordering,
    servers: SERVERS,
    brokers: BROKER_REGIONS.length,
    latencyMs,
    trace: false,
  });
  try {
    const clients = REGIONS.map((region) => {
      const distance = (broker: number): number => roundTrips(region, BROKER_REGIONS[broker]);
      return simulation.connect({
        brokers: [...BROKER_REGIONS.keys()].sort((a, b) => distance(a) - distance(b)),
      });
    });
    await simulation.settle();
    const results = [];
    for (const [i, client] of clients.entries()) {
      await simulation.runFor(PAUSE_MS);
      const startMs = simulation.nowMs;
      client.broadcast('8 bytes.');
      await simulation.runUntil(() => client.isDone);
      results.push({ region: REGIONS[i], latencyMs: simulation.nowMs - startMs });
    }
    return results;
  } finally {
    await simulation.stop();
  }
}
