/** The paper's section 6. The runs of one point follow each other on one warmed-up cluster. */
import { loadBackend } from '../../nodes/backend-module.js';
import { greatCircleRoundTrips, readRoundTrips } from '../../testing/regions.js';
import { simulateWideArea } from '../../testing/wide-area.js';
import { OUR_OWN } from '../baselines/baseline.js';
import { withBaseline } from '../baselines/bench.js';
import type { BaselineName } from '../baselines/server.js';
import { benchBroker } from '../broker.js';
import { type Figures, type Phase, type ServerBenchOptions, withLoadedServers } from '../server.js';
import type { Experiment, Row, Setting } from './rows.js';

/** Half of `bench server`'s, so that each of the many clusters starts quickly. */
const CLIENTS = 2 ** 19;
const THROUGHPUT = 'Messages a second';
const PER_CPU = 'Messages per server CPU-second';

/**
 * The paper's two strongest baselines, and the fewest batches for a run of a second or two. Checks take their time by
 * the message, and a batch holds fewer long ones.
 */
const NARWHALS = [
  { name: 'narwhal', series: 'Narwhal-Bullshark', fewest: (): number => 64 },
  {
    name: 'narwhal-sig',
    series: 'Narwhal-Bullshark-sig',
    fewest: (messageBytes: number): number => 4 + Math.floor(messageBytes / 24),
  },
] as const;

async function repeat<T>(runs: number, run: () => Promise<T>): Promise<T[]> {
  const results: T[] = [];
  while (results.length < runs) results.push(await run());
  return results;
}

/** Starts Chop Chop's servers, or a baseline's. */
type Start = <T>(
  options: ServerBenchOptions,
  warmUpBatches: number,
  experiment: (phase: Phase) => Promise<T>,
) => Promise<T>;

const baseline =
  (name: BaselineName): Start =>
  (...rest) =>
    withBaseline(name, ...rest);

function measure(
  { runs, length, backends, backend }: Setting,
  fewest: number,
  options: ServerBenchOptions,
  start: Start = withLoadedServers,
): Promise<Figures[]> {
  const batches = length * fewest;
  return start({ clients: CLIENTS, ordering: backends[backend], ...options }, batches, (phase) =>
    repeat(runs, async () => (await phase(batches)).figures),
  );
}

/** One cluster a value, and one row a run. */
async function sweep<X extends number | string>(
  setting: Setting,
  values: readonly X[],
  plan: (value: X) => [batches: number, options: ServerBenchOptions],
  { series = setting.backend, start }: { series?: string; start?: Start } = {},
): Promise<Row[]> {
  const rows: Row[] = [];
  for (const x of values) {
    setting.report(`  ${series}: ${x}`);
    for (const figures of await measure(setting, ...plan(x), start)) {
      rows.push({ series, x, y: Number(figures.messagesPerServerCpuSecond), figures });
    }
  }
  return rows;
}

/** Finds the peak, then offers shares of it. */
async function loadCurve(setting: Setting, series: string, phase: Phase, fewest: number): Promise<Row[]> {
  const batches = setting.length * fewest;
  setting.report(`  ${series}`);
  const peak = Number((await phase(batches)).figures.messagesPerSecond);
  const rows: Row[] = [];
  for (const share of [0.25, 0.6, 0.9, 2]) {
    const run = (): ReturnType<Phase> => phase(Math.ceil(batches * Math.min(1.25, share)), share * peak);
    for (const { figures } of await repeat(setting.runs, run)) {
      rows.push({
        series,
        x: share,
        // A run ends with its last batch and not a pause later, which would flatter one of few batches.
        measuredX: Math.min(share * peak, Number(figures.messagesPerSecond)),
        y: Number(figures.p50Ms),
        figures,
      });
    }
  }
  return rows;
}

const CRASH = { atMs: 3000, endMs: 9000, bucketMs: 1000, entries: 4096, rate: 40_000, servers: 7 };

async function crash(
  ordering: string,
  series: string,
  victims: (leader: number) => number[],
): Promise<Row[]> {
  const { atMs, endMs, bucketMs, entries, rate, servers } = CRASH;
  return withLoadedServers({ clients: 2 ** 17, entries, servers, ordering }, 16, async (phase, testbed) => {
    const [{ leader }] = await testbed.sample('server');
    const crashLater = (): void =>
      void setTimeout(() => victims(leader!).forEach((server) => void testbed.kill(server % servers)), atMs);
    const { doneAtMs } = (await phase(Math.ceil((rate * endMs) / 1000 / entries), rate, crashLater)).timing;
    return Array.from({ length: endMs / bucketMs }, (_, bucket) => {
      const done = doneAtMs.filter((timeMs) => Math.floor(timeMs / bucketMs) === bucket).length;
      return { series, x: ((bucket + 0.5) * bucketMs) / 1000, y: (1000 * done * entries) / bucketMs };
    });
  });
}

export const EXPERIMENTS: Readonly<Record<string, Experiment>> = {
  load: {
    title: 'Throughput against latency, at 25% to 200% of the peak',
    note: OUR_OWN,
    mark: 'line',
    x: THROUGHPUT,
    y: 'Median latency (ms)',
    logarithmic: 'xy',
    async rows(setting) {
      const rows: Row[] = [];
      async function add(series: string, start: Start, ordering: string, fewest: number): Promise<void> {
        rows.push(
          ...(await start({ clients: CLIENTS, ordering }, fewest, (phase) =>
            loadCurve(setting, series, phase, fewest),
          )),
        );
      }
      const backends = Object.entries(setting.backends);
      for (const [name, ordering] of backends)
        await add(`Chop Chop on ${name}`, withLoadedServers, ordering, 16);
      for (const { name, series, fewest } of NARWHALS)
        await add(series, baseline(name), 'bullshark', fewest(8));
      for (const [name, ordering] of backends) await add(`${name} alone`, baseline('alone'), ordering, 12);
      return rows;
    },
  },
  distillation: {
    title: 'Distillation',
    mark: 'point',
    x: 'Distilled share',
    y: PER_CPU,
    logarithmic: 'y',
    // Stragglers cost the same in a batch of any size, and a full batch of them takes seconds.
    rows: (setting) =>
      sweep(setting, ['0%', '50%', '90%', '99%', '100%'], (share) => {
        const distilled = parseInt(share) / 100;
        return [
          distilled < 0.99 ? 2 : 12,
          { distilled, entries: distilled < 0.9 ? 4096 : distilled < 0.99 ? 16_384 : undefined },
        ];
      }),
  },
  'message-size': {
    title: 'Message size',
    note: OUR_OWN,
    mark: 'line',
    x: 'Bytes a message',
    y: PER_CPU,
    logarithmic: 'xy',
    async rows(setting) {
      const rows: Row[] = [];
      async function add(
        series: string,
        start: Start,
        ordering: string,
        fewest: (messageBytes: number) => number,
      ): Promise<void> {
        const plan = (messageBytes: number): [number, ServerBenchOptions] => [
          fewest(messageBytes),
          { messageBytes, ordering },
        ];
        rows.push(...(await sweep(setting, [8, 32, 128, 512], plan, { series, start })));
      }
      for (const [name, ordering] of Object.entries(setting.backends))
        await add(`Chop Chop on ${name}`, withLoadedServers, ordering, (messageBytes) =>
          messageBytes > 32 ? 4 : 12,
        );
      for (const { name, series, fewest } of NARWHALS) await add(series, baseline(name), 'bullshark', fewest);
      return rows;
    },
  },
  'line-rate': {
    title: 'Line rate',
    mark: 'bar',
    x: 'Backend',
    y: 'Bytes a message, at one server',
    async rows(setting) {
      const kinds = {
        usefulBytesPerMessage: 'Useful: message and id',
        encodedBytesPerMessage: 'Encoded batches',
        receivedBytesPerMessage: 'Received by sockets',
      };
      const rows: Row[] = [];
      for (const [name, ordering] of Object.entries(setting.backends)) {
        for (const figures of await measure(setting, 8, { ordering })) {
          rows.push(
            ...Object.entries(kinds).map(([figure, series]) => ({
              series,
              x: name,
              y: Number(figures[figure]),
              figures,
            })),
          );
        }
      }
      return rows;
    },
  },
  servers: {
    title: 'Number of servers',
    mark: 'bar',
    x: 'Servers',
    y: PER_CPU,
    rows: (setting) => sweep(setting, [4, 8, 16], (servers) => [8, { servers, clients: 2 ** 18 }]),
  },
  'total-resources': {
    title: 'Total resources: a real broker under load clients',
    mark: 'bar',
    x: 'Process',
    y: 'CPU microseconds a message',
    async rows({ runs, length, backends, backend }) {
      const parts = {
        loadClientsMicrosPerMessage: 'Load clients',
        brokerMicrosPerMessage: 'Broker',
        serversMicrosPerMessage: 'All four servers',
      };
      return (
        await repeat(runs, () => benchBroker({ batches: length, ordering: backends[backend] }))
      ).flatMap((figures) =>
        Object.entries(parts).map(([figure, x]) => ({
          series: backend,
          x,
          y: Number(figures[figure]),
          figures,
        })),
      );
    },
  },
  failures: {
    title: `Crashes after ${CRASH.atMs / 1000} s, of ${CRASH.servers} servers offered ${CRASH.rate} messages a second`,
    mark: 'line',
    x: 'Seconds',
    y: THROUGHPUT,
    async rows({ runs, report, backends, backend }) {
      const cases: Record<string, (leader: number) => number[]> = {
        'One server': (leader) => [leader + 3],
        'The leader': (leader) => [leader],
        'f servers': (leader) => [leader + 3, leader + 4],
      };
      const rows: Row[] = [];
      for (const [series, victims] of Object.entries(cases)) {
        report(`  ${series}`);
        rows.push(...(await repeat(runs, () => crash(backends[backend], series, victims))).flat());
      }
      return rows;
    },
  },
  applications: {
    title: 'Applications',
    mark: 'bar',
    x: 'Application',
    y: PER_CPU,
    rows: (setting) => sweep(setting, ['log', 'payments', 'auction', 'pixel-war'], (app) => [16, { app }]),
  },
  'wide-area': {
    title: 'Simulation: 64 servers in 14 regions at light load, with computing time left out',
    mark: 'bar',
    x: "Client's region",
    y: 'Latency (ms)',
    async rows({ roundTrips: file, backends }) {
      const roundTrips = file === undefined ? greatCircleRoundTrips : await readRoundTrips(file);
      const rows: Row[] = [];
      for (const [series, ordering] of Object.entries(backends)) {
        const results = await simulateWideArea(await loadBackend(ordering), roundTrips);
        rows.push(...results.map(({ region, latencyMs }) => ({ series, x: region, y: latencyMs })));
      }
      return rows;
    },
  },
};
