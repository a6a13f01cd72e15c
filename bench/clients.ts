import { randomBytes } from 'node:crypto';
import { type Client, connect } from '../nodes/client.js';
import { LIMITS } from '../protocol/limits.js';
import type { Membership } from '../protocol/membership.js';
import {
  besideEd25519,
  blsYardstick,
  cpuMs,
  demand,
  mean,
  percentile,
  type Report,
  threadMsOf,
} from './measure.js';

const MESSAGE_BYTES = 8;
const COLD_SECONDS = 2;
/** A load runs this share of its time before it is measured, so that its clients have fallen into step. */
const SETTLING_SHARE = 0.2;
/** A streaming client keeps its next bursts queued behind the one in flight. */
const STREAM_WINDOW = 3 * LIMITS.burstMessages;
/** Enough for batches to be distilled, and few enough to sign up quickly. */
const MOST_CLIENTS_TO_WARM_UP = 500;
const BLS_EVERY_MS = 250;
const [SIGN_UP_MS, STALL_MS] = [600_000, 120_000];

/** Running totals of all nodes of a role. */
export interface Totals {
  readonly serversCpuMs: number;
  readonly brokersCpuMs: number;
  readonly entries: number;
  readonly distilledEntries: number;
  readonly batches: number;
}

interface RunningCluster {
  readonly membership: Membership;
  totals(): Promise<Totals>;
}

export interface ClientsBenchOptions {
  readonly clients?: readonly number[];
  readonly seconds?: number;
  readonly warmUp?: number;
  readonly report?: Report;
}

export interface ClientsRow {
  readonly clients: number;
  readonly messagesPerSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  /** Messages a second over Ed25519 checks a CPU-second, and the median over one BLS check. */
  readonly ratio: number;
  readonly latencyRatio: number;
  readonly meanBatchEntries: number;
  readonly distilledShare: number;
  /** CPU time a message: of one server, of all brokers, and of the clients' process. */
  readonly serverMicros: number;
  readonly brokersMicros: number;
  readonly clientsMicros: number;
}

interface ClientsFigures {
  readonly rows: readonly ClientsRow[];
  /** One client that does not wait for its receipts. */
  readonly streaming: ClientsRow;
  /** One client, on nodes that have only just started. */
  readonly cold: ClientsRow;
  readonly warmUpSeconds: number;
  readonly ed25519VerifiesPerCpuSecond: number;
  readonly blsVerifyMs: number;
}

interface Load {
  readonly clients: number;
  /** How many messages each client has under way. */
  readonly window: number;
}

/** Keeps a load up while `meanwhile` runs, and collects the latency of each message. */
async function under<T>(
  clients: readonly Client[],
  { window }: Load,
  meanwhile: (latenciesMs: number[]) => Promise<T>,
): Promise<T> {
  const latenciesMs: number[] = [];
  let isOver = false;
  async function broadcastOn(client: Client): Promise<void> {
    const message = randomBytes(MESSAGE_BYTES);
    for (let count = 0; !isOver; count++) {
      const startMs = performance.now();
      message.writeUInt32LE(count);
      await client.broadcast(message);
      latenciesMs.push(performance.now() - startMs);
    }
  }
  const loops = clients.flatMap((client) => Array.from({ length: window }, () => broadcastOn(client)));
  const [result] = await Promise.all([meanwhile(latenciesMs).finally(() => (isOver = true)), ...loops]);
  return result;
}

const pause = (seconds: number): Promise<void> => new Promise((done) => setTimeout(done, 1000 * seconds));

/** Library clients in this process on a cluster with default settings. Each signs and checks everything. */
export async function benchClients(
  cluster: RunningCluster,
  { clients: counts = [1, 10, 100, 1000], seconds = 8, warmUp = 40, report }: ClientsBenchOptions,
): Promise<ClientsFigures> {
  const { membership } = cluster;
  const clients: Client[] = [];
  const yardsticks: { ed25519: number; blsMs: number }[] = [];

  /** New ones for each load, as a program of that size would have them. */
  async function haveClients(count: number): Promise<void> {
    await Promise.all(clients.splice(0).map((client) => client.stop()));
    const join = async (): Promise<number> =>
      clients.push(await connect({ membership, signal: AbortSignal.timeout(SIGN_UP_MS) }));
    await Promise.all(Array.from({ length: count }, join));
  }

  async function measure(load: Load, settlingSeconds: number, measuredSeconds: number): Promise<ClientsRow> {
    await haveClients(load.clients);
    return under(clients, load, async (latenciesMs) => {
      await pause(settlingSeconds);
      const bls = blsYardstick();
      const before = await cluster.totals();
      const [first, startMs, startCpuMs] = [latenciesMs.length, performance.now(), cpuMs()];
      bls.slice();
      const slicing = setInterval(() => bls.slice(), BLS_EVERY_MS);
      const [, ed25519] = await besideEd25519(async () => {
        // However short the time, there must be something to measure.
        do await pause(measuredSeconds);
        while (latenciesMs.length === first && performance.now() - startMs < STALL_MS);
      }, threadMsOf);
      clearInterval(slicing);
      const [measured, elapsedMs] = [latenciesMs.slice(first), performance.now() - startMs];
      demand(measured.length > 0, `no receipt came for ${STALL_MS / 1000} s`);
      const clientsCpuMs = cpuMs() - startCpuMs;
      const after = await cluster.totals();
      const spent = (total: keyof Totals): number => after[total] - before[total];
      const micros = (ms: number): number => (1000 * ms) / measured.length;
      const [messagesPerSecond, p50Ms] = [(1000 * measured.length) / elapsedMs, percentile(measured, 0.5)];
      yardsticks.push({ ed25519, blsMs: bls.ms });
      return {
        clients: load.clients,
        messagesPerSecond,
        p50Ms,
        p99Ms: percentile(measured, 0.99),
        ratio: messagesPerSecond / ed25519,
        latencyRatio: p50Ms / bls.ms,
        meanBatchEntries: spent('entries') / spent('batches'),
        distilledShare: spent('distilledEntries') / spent('entries'),
        serverMicros: micros(spent('serversCpuMs')) / membership.servers.length,
        brokersMicros: micros(spent('brokersCpuMs')),
        clientsMicros: micros(clientsCpuMs),
      };
    });
  }

  try {
    const [lone, stream] = [1, STREAM_WINDOW].map((window) => ({ clients: 1, window }));
    const loads = counts.map((count) => ({ clients: count, window: 1 }));
    report?.(`Measuring a cold cluster, then warming it up for ${warmUp} s`);
    const startMs = performance.now();
    const leftSeconds = (): number => Math.max(0, warmUp - (performance.now() - startMs) / 1000);
    const cold = await measure(lone, 0, Math.min(COLD_SECONDS, seconds));
    // A lone client comes last and longest, since it runs the most batches.
    for (const load of [...loads.toReversed(), stream, lone]) {
      if (leftSeconds() === 0) break;
      await haveClients(Math.min(load.clients, MOST_CLIENTS_TO_WARM_UP));
      await under(clients, load, () => pause(leftSeconds() / (load === lone ? 1 : 10)));
    }
    const warmUpSeconds = (performance.now() - startMs) / 1000;

    const rows: ClientsRow[] = [];
    for (const load of [...loads, stream]) {
      report?.(load === stream ? 'One client that streams' : `${load.clients} at once`);
      rows.push(await measure(load, SETTLING_SHARE * seconds, seconds));
    }
    const warm = yardsticks.slice(1);
    // blst checks on several threads, so under more load its time cannot be told from that of the signing threads.
    const blsVerifyMs = warm[counts.indexOf(Math.min(...counts))].blsMs;
    return {
      rows: rows.slice(0, -1).map((row) => ({ ...row, latencyRatio: row.p50Ms / blsVerifyMs })),
      streaming: rows.at(-1)!,
      cold,
      warmUpSeconds,
      ed25519VerifiesPerCpuSecond: mean(warm.map(({ ed25519 }) => ed25519)),
      blsVerifyMs,
    };
  } finally {
    await Promise.all(clients.map((client) => client.stop()));
  }
}
