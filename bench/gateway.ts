import { randomUUID } from 'node:crypto';
import { Agent, request } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { parseReceipt } from '../nodes/receipt-line.js';
import type { Membership } from '../protocol/membership.js';
import { verifyReceipt } from '../protocol/receipt.js';
import { besideEd25519, demand, mean, percentile, type Report, threadMsOf } from './measure.js';

const MESSAGE_BYTES = 8;
/** One answer in so many is kept, and verified once the load is over. */
const SAMPLE_EVERY = 500;

/** What `benchGateway` takes. */
export interface GatewayBenchOptions {
  readonly connections: number;
  readonly seconds: number;
  readonly warmUp: number;
  readonly report?: Report;
}

/** One load's figures. */
interface GatewayRow {
  /** Whether each request has an `Idempotency-Key` of its own. */
  readonly keyed: boolean;
  readonly requestsPerSecond: number;
  /** Requests a second over Ed25519 checks a CPU-second. */
  readonly ratio: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly meanBurstMessages: number;
  /** The gateway's CPU time a request. */
  readonly gatewayMicros: number;
}

/** What `bench gateway --json` prints. */
export interface GatewayFigures {
  readonly connections: number;
  readonly rows: readonly GatewayRow[];
  readonly ed25519VerifiesPerCpuSecond: number;
}

function post(url: URL, agent: Agent, message: string, isKeyed: boolean): Promise<Buffer[]> {
  const headers = isKeyed ? { 'idempotency-key': randomUUID() } : {};
  return new Promise((resolve, reject) => {
    request(url, { method: 'POST', agent, headers }, (response) => {
      const chunks: Buffer[] = [];
      response.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
      response.on('end', () =>
        response.statusCode === 200
          ? resolve(chunks)
          : reject(new Error(`The benchmark failed: ${Buffer.concat(chunks)}`)),
      );
    })
      .on('error', reject)
      .end(message);
  });
}

/** From the metrics that an operator would read. */
async function totalsOf(url: string): Promise<{ cpuSeconds: number; bursts: number; messages: number }> {
  const text = await (await fetch(new URL('metrics', url))).text();
  const [cpuSeconds, bursts, messages] = [
    'process_cpu_seconds',
    'chopchop_gateway_bursts',
    'chopchop_gateway_messages',
  ].map((name) => Number(new RegExp(`^${name}_total (.*)`, 'm').exec(text)?.[1] ?? 0));
  return { cpuSeconds, bursts, messages };
}

/** Callers that each keep one connection, and post their next message as soon as they have read an answer. */
export async function benchGateway(
  { url, membership }: { url: string; membership: Membership },
  { connections, seconds, warmUp, report }: GatewayBenchOptions,
): Promise<GatewayFigures> {
  const target = new URL('broadcast', url);
  const agents = Array.from({ length: connections }, () => new Agent({ keepAlive: true, maxSockets: 1 }));
  const samples: { message: string; answer: string }[] = [];
  const yardsticks: number[] = [];
  let [sent, isKeyed, isOver, latenciesMs] = [0, true, false, [] as number[]];

  async function call(agent: Agent): Promise<void> {
    while (!isOver) {
      const [number, startMs] = [sent++, performance.now()];
      const message = `${number}`.padStart(MESSAGE_BYTES, '0');
      const chunks = await post(target, agent, message, isKeyed);
      latenciesMs.push(performance.now() - startMs);
      if (number % SAMPLE_EVERY === 0) samples.push({ message, answer: Buffer.concat(chunks).toString() });
    }
  }

  async function measure(keyed: boolean): Promise<GatewayRow> {
    report?.(`${connections} connections, ${keyed ? 'with' : 'without'} keys`);
    isKeyed = keyed;
    // Until the requests of the load before are answered.
    await setTimeout(Math.min(1000, 1000 * seconds));
    const before = await totalsOf(url);
    const startMs = performance.now();
    latenciesMs = [];
    const [, ed25519] = await besideEd25519(() => setTimeout(1000 * seconds), threadMsOf);
    const [measured, elapsedMs] = [latenciesMs.slice(), performance.now() - startMs];
    const after = await totalsOf(url);
    demand(measured.length > 0, `no answer came in ${seconds} s`);
    const [requestsPerSecond, messages] = [
      (1000 * measured.length) / elapsedMs,
      after.messages - before.messages,
    ];
    yardsticks.push(ed25519);
    return {
      keyed,
      requestsPerSecond,
      ratio: requestsPerSecond / ed25519,
      p50Ms: percentile(measured, 0.5),
      p99Ms: percentile(measured, 0.99),
      meanBurstMessages: messages / (after.bursts - before.bursts),
      gatewayMicros: (1e6 * (after.cpuSeconds - before.cpuSeconds)) / messages,
    };
  }

  async function measureBoth(): Promise<GatewayRow[]> {
    report?.(`Warming up for ${warmUp} s`);
    await setTimeout(1000 * warmUp);
    return [await measure(false), await measure(true)];
  }

  try {
    // The gateway listens before it has signed up.
    await post(target, agents[0], 'first', false);
    const [rows] = await Promise.all([measureBoth().finally(() => (isOver = true)), ...agents.map(call)]);
    for (const { message, answer } of samples) {
      const { messages, index } = JSON.parse(answer) as { messages: string[]; index: number };
      demand(
        messages[index] === message && verifyReceipt(membership, parseReceipt(answer)),
        'an answer was false',
      );
    }
    return { connections, rows, ed25519VerifiesPerCpuSecond: mean(yardsticks) };
  } finally {
    isOver = true;
    for (const agent of agents) agent.destroy();
  }
}
