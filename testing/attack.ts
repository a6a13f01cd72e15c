import { loadBackend } from '../nodes/backend-module.js';
import { BROKER_ADVERSARIES, CLIENT_ADVERSARIES, SERVER_ADVERSARIES } from './adversaries/catalogue.js';
import type { SimulatedClient } from './simulated-client.js';
import { simulate } from './simulation.js';

export const ROLES = { server: SERVER_ADVERSARIES, broker: BROKER_ADVERSARIES, client: CLIENT_ADVERSARIES };
export type Role = keyof typeof ROLES;

/** Half of them try broker 0 first, and half broker 1. */
const CORRECT_CLIENTS = 4;
const FAULTY_CLIENTS = 4;
/** Until this long before the measurement, clients send only this often, which is cheaper to simulate. */
const [FULL_LOAD_LEAD_MS, LIGHT_PERIOD_MS] = [10_000, 500];

interface Staging {
  /** Brokers leave small batches undistilled, as they do outside the simulator. */
  readonly isUndistilled?: boolean;
  /** How many clients are faulty. */
  readonly clients?: number;
  /** The faulty clients are beside the brokers. */
  readonly isNear?: boolean;
  /** A faulty client that gets no receipt for this long gives way to a new one. */
  readonly renewAfterMs?: number;
}

/** What an adversary of the clients needs to do its worst. */
const STAGINGS: Readonly<Record<string, Staging>> = {
  // Enough for each broker's batches to be distilled.
  'silent-crowd': { clients: 180, isUndistilled: true },
  spoiling: { renewAfterMs: 500 },
  'spoiling-undistilled': { renewAfterMs: 500, isUndistilled: true },
  dawdling: { isUndistilled: true, isNear: true },
};

export function stagingOf({ role, adversary = '' }: Pick<Attack, 'role' | 'adversary'>): Staging {
  return (role === 'client' && STAGINGS[adversary]) || {};
}

export interface Attack {
  /** A built-in backend's name, or a module's path. */
  readonly ordering: string;
  readonly servers: number;
  /** Faulty are the first f servers, the first of two brokers, or half of the clients. */
  readonly role: Role;
  /** A name in the role's catalogue. Without one, the faulty nodes have crashed. */
  readonly adversary?: string;
  /** By default, what the adversary needs. */
  readonly staging?: Staging;
  /** The one-way delay of every link. */
  readonly linkMs: number;
  readonly adaptMs: number;
  readonly measureMs: number;
  readonly seed: number;
}

export interface Served {
  readonly messagesPerSecond: number;
  /** A client that got no receipt at all counts with how long it has waited. */
  readonly medianMs: number;
  readonly leaderChanges: number;
}

/** What correct clients get while some nodes attack. Each sends its next message when it has a receipt. */
export async function serviceUnder(attack: Attack): Promise<Served> {
  const { servers, role, adversary, linkMs, adaptMs, measureMs, seed } = attack;
  const {
    isUndistilled,
    isNear,
    clients = FAULTY_CLIENTS,
    renewAfterMs = Infinity,
  } = attack.staging ?? stagingOf(attack);
  const near = new Set<string>();
  const faulty = Array.from({ length: Math.floor((servers - 1) / 3) }, (_, server) => server);
  const of = <A>(wanted: Role, catalogue: Readonly<Record<string, A>>, nodes: number[]): Record<number, A> =>
    role === wanted && adversary ? Object.fromEntries(nodes.map((node) => [node, catalogue[adversary]])) : {};
  const simulation = simulate({
    seed,
    servers,
    ordering: await loadBackend(attack.ordering),
    computing: 'timed',
    trace: false,
    latencyMs: (from, to) => (near.has(from) || near.has(to) ? 1 : linkMs),
    broker: isUndistilled ? { tuning: { distilFrom: undefined } } : {},
    faultyServers: of('server', ROLES.server, faulty),
    faultyBrokers: of('broker', ROLES.broker, [0]),
  });
  try {
    if (!adversary && role === 'server') for (const server of faulty) simulation.servers[server].crash();
    if (!adversary && role === 'broker') simulation.brokers[0].crash();
    const brokersOf = (i: number): number[] => [i % 2, 1 - (i % 2)];
    for (let i = 0; i < CORRECT_CLIENTS; i++) simulation.connect({ brokers: brokersOf(i) });
    const sentAtMs = new Map<SimulatedClient, number>();
    function enlist(i: number): SimulatedClient {
      const client = simulation.connect({ brokers: brokersOf(i), adversary: ROLES.client[adversary!] });
      if (isNear) near.add(client.name);
      sentAtMs.set(client, simulation.nowMs);
      return client;
    }
    const attackers = Array.from({ length: role === 'client' && adversary ? clients : 0 }, (_, i) =>
      enlist(i),
    );

    const latenciesMs: number[] = [];
    await simulation.runUntil(() => {
      const { nowMs } = simulation;
      attackers.forEach((client, i) => {
        if (client.isDone || nowMs < adaptMs || nowMs - sentAtMs.get(client)! < renewAfterMs) return;
        client.crash();
        attackers[i] = enlist(i);
      });
      for (const client of simulation.clients.filter(({ isDone }) => isDone)) {
        const tookMs = nowMs - (sentAtMs.get(client) ?? 0);
        if (nowMs < adaptMs - FULL_LOAD_LEAD_MS && tookMs < LIGHT_PERIOD_MS) continue;
        if (client.isCorrect && nowMs > adaptMs) latenciesMs.push(tookMs);
        sentAtMs.set(client, nowMs);
        client.broadcast('8 bytes.');
      }
      return nowMs >= adaptMs + measureMs;
    }, adaptMs + measureMs);

    const messagesPerSecond = (1000 * latenciesMs.length) / measureMs;
    for (const client of simulation.clients.slice(0, CORRECT_CLIENTS)) {
      const ageMs = simulation.nowMs - (sentAtMs.get(client) ?? 0);
      if (ageMs > measureMs) latenciesMs.push(ageMs);
    }
    const views = simulation.servers.map(({ running }) => running?.status().view ?? 0);
    const medianMs = latenciesMs.sort((a, b) => a - b)[latenciesMs.length >> 1];
    return { messagesPerSecond, medianMs, leaderChanges: Math.max(...views) };
  } finally {
    await simulation.stop();
  }
}
