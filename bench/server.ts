import type { Parcel } from '../actors/broker/messages.js';
import { fitsBatch } from '../protocol/batch.js';
import { ChopChopError } from '../protocol/errors.js';
import { LIMITS } from '../protocol/limits.js';
import { type HostFlags, withRemoteSite } from './hosts/remote-site.js';
import { parcelsOf } from './load-batches.js';
import { type Timing } from './load.js';
import { mean, percentile } from './measure.js';
import type { Sample } from './node-process.js';
import { population } from './population.js';
import { project } from './projection.js';
import { type LoadBroker, type Site, THIS_HOST } from './site.js';
import { spent, Testbed, type TestbedOptions } from './testbed.js';
import { isRuntime, isWorker, threadsSpent, totalOf } from './threads.js';
import { unhurried } from './unhurried.js';

/** Between steps, the links to other hosts are served. */
const KEYS_A_STEP = 16_384;

export interface ServerBenchOptions extends TestbedOptions, HostFlags {
  readonly clients?: number;
  /** By default enough for one checkpoint to fall among them, with 8-byte messages from up to 16 million clients. */
  readonly batches?: number;
  readonly entries?: number;
  readonly messageBytes?: number;
  readonly distilled?: number;
  /** Offered messages a second. */
  readonly rate?: number;
}

export type Figures = Record<string, number | string>;

/** Runs so many further batches, and returns what that cost. It calls `onLoad` once they are signed. */
export type Phase = (
  batches: number,
  rate?: number,
  onLoad?: () => void,
) => Promise<{ figures: Figures; timing: Timing }>;

function entriesOf({ entries, messageBytes = 8 }: ServerBenchOptions): number {
  let most: number = LIMITS.batchEntries;
  while (!fitsBatch(most, most * messageBytes)) most /= 2;
  return Math.min(most, entries ?? most);
}

/** A kind of thread's figure is the mean over the servers. The serial one is the worst thread of the worst server. */
function threadFigures(
  before: readonly Sample[],
  after: readonly Sample[],
  batches: number,
): Figures & { serialCpuMsPerBatch: number } {
  const servers = after.map((sample, i) => threadsSpent(before[i].threadCpuMs, sample.threadCpuMs, batches));
  const meanOf = (test: (name: string) => boolean): number =>
    mean(servers.map((threads) => totalOf(threads, test)));
  const [serialThread = 'unknown', serialCpuMsPerBatch = NaN] =
    servers
      .flatMap(Object.entries<number>)
      .filter(([name]) => !isWorker(name))
      .sort((a, b) => b[1] - a[1])[0] ?? [];
  const workers = Object.keys(servers[0]).filter(isWorker);
  return {
    mainThreadCpuMsPerBatch: meanOf((name) => name === 'main'),
    lanesThreadCpuMsPerBatch: meanOf((name) => name === 'lanes'),
    diskThreadCpuMsPerBatch: meanOf((name) => name === 'disk'),
    ...Object.fromEntries(
      workers.map((own, i) => [`worker${i}CpuMsPerBatch`, meanOf((name) => name === own)]),
    ),
    runtimeThreadsCpuMsPerBatch: meanOf(isRuntime),
    serialThread,
    serialCpuMsPerBatch,
  };
}

/** What so many messages cost the servers between two rounds of samples. Chop Chop and the baselines share it. */
export function costFigures(phase: {
  sent: number;
  timing: Timing;
  yardstick: number;
  before: readonly Sample[];
  after: readonly Sample[];
}): Figures {
  const { sent, timing, yardstick, before, after } = phase;
  const perServer = (of: (sample: Sample) => number): number => mean(spent(before, after, of));
  const messagesPerServerCpuSecond = (1000 * sent) / perServer(({ cpuMs }) => cpuMs);
  return {
    sent,
    delivered: perServer(({ counters }) => counters.messages_delivered),
    messagesPerSecond: (1000 * sent) / timing.elapsedMs,
    messagesPerServerCpuSecond,
    ed25519VerifiesPerCpuSecond: yardstick,
    ratio: messagesPerServerCpuSecond / yardstick,
    p50Ms: percentile(timing.latenciesMs, 0.5),
    p99Ms: percentile(timing.latenciesMs, 0.99),
    serverPeakRssBytes: Math.max(...after.map(({ peakRssBytes }) => peakRssBytes)),
    receivedBytesPerMessage: perServer(({ counters }) => counters.bytes_received) / sent,
    writtenBytesPerMessage: perServer(({ writtenBytes }) => writtenBytes) / sent,
  };
}

/** One load broker's part of a phase. */
interface Share {
  readonly broker: LoadBroker;
  readonly parcels: Parcel[];
  /** How many groups of clients it has to itself. With no more batches in flight, none can pass an earlier one of its group. */
  readonly groups: number;
}

/** The time is this process's, so across hosts it includes one round trip to the load brokers. */
async function offerShares(shares: readonly Share[], batchesPerSecond?: number): Promise<Timing> {
  const [startMs, batches] = [performance.now(), shares.flatMap(({ parcels }) => parcels).length];
  const most = batchesPerSecond ? LIMITS.heldBatchesPerSender : LIMITS.batchesInFlightPerBroker;
  const timings = await Promise.all(
    shares.map(({ broker, parcels, groups }) =>
      broker.offer({
        window: Math.min(groups, most),
        rate: batchesPerSecond && (batchesPerSecond * parcels.length) / batches,
      }),
    ),
  );
  return {
    latenciesMs: timings.flatMap(({ latenciesMs }) => latenciesMs),
    doneAtMs: timings.flatMap(({ doneAtMs }) => doneAtMs),
    elapsedMs: performance.now() - startMs,
  };
}

/** Starts servers that know the clients, warms them up, and lets `experiment` load them. */
export async function withLoadedServers<T>(
  options: ServerBenchOptions,
  warmUpBatches: number,
  experiment: (phase: Phase, testbed: Testbed) => Promise<T>,
  site: Site = THIS_HOST,
): Promise<T> {
  const { clients = 2 ** 20, messageBytes = 8, app = 'log', report } = options;
  const entries = Math.min(clients, entriesOf(options));
  const [groups, { addresses }] = [Math.floor(clients / entries), site];
  if (app !== 'log' && messageBytes !== 8)
    throw new ChopChopError('BAD_INPUT', 'The applications take messages of 8 bytes.');
  if (addresses && groups < addresses.brokers.length)
    throw new ChopChopError(
      'BAD_INPUT',
      `Each load broker needs ${entries} clients of its own. Raise --clients, or lower --entries.`,
    );
  report?.(`Making keys for ${clients} clients`);
  const people = population(0);
  for await (const step of unhurried(Array(Math.ceil(clients / KEYS_A_STEP)).keys()))
    people.grow(Math.min(clients, (step + 1) * KEYS_A_STEP), (done) => report?.(`  ${done}`));

  return Testbed.run({ ...options, addresses }, (testbed) => {
    report?.('Starting the servers');
    let made = 0;
    const nextParcel = parcelsOf(people, testbed.committee.clusterId, { ...options, clients, entries });
    const running = site.run(testbed, people, clients, async (brokers) => {
      const phase: Phase = async (batches, rate, onLoad) => {
        report?.(`Signing ${batches} batches of ${entries} messages, then sending them`);
        const shares = brokers.map((broker, i): Share => ({
          broker,
          parcels: [],
          groups: Math.ceil((groups - i) / brokers.length),
        }));
        for await (const i of unhurried(Array(batches).keys()))
          shares[((made + i) % groups) % brokers.length].parcels.push(nextParcel());
        made += batches;
        await Promise.all(shares.map(({ broker, parcels }) => broker.stock(parcels)));
        const parcels = shares.flatMap((share) => share.parcels);
        const before = await testbed.sample('server');
        onLoad?.();
        const [timing, yardstick] = await site.besideEd25519(() =>
          offerShares(shares, rate && rate / entries),
        );
        const after = await testbed.agreement(made * entries);
        const perServer = (of: (sample: Sample) => number): number => mean(spent(before, after, of));
        const sent = batches * entries;
        const threads = threadFigures(before, after, batches);
        const figures = {
          ...costFigures({ sent, timing, yardstick, before, after }),
          serverCpuMsPerBatch: perServer(({ cpuMs }) => cpuMs) / batches,
          ...threads,
          serialRatio: (1000 * entries) / threads.serialCpuMsPerBatch / yardstick,
          checkpoints: perServer(({ counters }) => counters.checkpoints_written),
          batchesPerDecision: batches / perServer(({ counters }) => counters.decisions_applied),
          witnessedShare: perServer(({ counters }) => counters.batches_checked) / batches,
          toldToWait: perServer(({ counters }) => counters['batch-busy']),
          encodedBytesPerMessage: mean(parcels.map(({ body }) => body.length)) / entries,
          // The paper's measure of useful bytes: the message, and an id of fixed width.
          usefulBytesPerMessage: messageBytes + Math.ceil(Math.log2(clients)) / 8,
          clients,
          entries,
        };
        return { figures, timing };
      };
      await phase(warmUpBatches);
      return experiment(phase, testbed);
    });
    return site.failed ? Promise.race([site.failed, running]) : running;
  });
}

/** The paper's headline experiment: servers under load brokers. */
export function benchServer(options: ServerBenchOptions): Promise<Figures> {
  const { clients = 0, messageBytes = 8, rate } = options;
  const batches =
    options.batches ?? 512 * (messageBytes > 8 ? 1 : Math.min(16, Math.max(1, Math.ceil(clients / 2 ** 20))));
  const runOn = (site: Site): Promise<Figures> =>
    withLoadedServers(
      options,
      Math.ceil(Math.min(128, batches / 4)),
      async (phase) => {
        const { figures } = await phase(batches, rate);
        const [[projectedLimit, projectedMessagesPerSecond]] = project([figures]).sort((a, b) => a[1] - b[1]);
        return { ...figures, projectedMessagesPerSecond, projectedLimit, kernel: site.kernel() };
      },
      site,
    );
  const isRemote = options.serverHosts ?? options.brokerHosts ?? options.secret;
  return isRemote === undefined ? runOn(THIS_HOST) : withRemoteSite(options, runOn);
}
