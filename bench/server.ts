import type { Parcel } from '../actors/broker/messages.js';
import { fitsBatch } from '../protocol/batch.js';
import { ChopChopError } from '../protocol/errors.js';
import { kernelName } from '../protocol/key-sum.js';
import { LIMITS } from '../protocol/limits.js';
import { randomEntries, randomGroups, signedParcel } from './load-batches.js';
import { asLoadBroker, offer, type Timing } from './load.js';
import { besideEd25519, mean, percentile } from './measure.js';
import type { Sample } from './node-process.js';
import { population } from './population.js';
import { spent, Testbed, type TestbedOptions } from './testbed.js';

export interface ServerBenchOptions extends TestbedOptions {
  readonly clients?: number;
  /** By default enough for one checkpoint to fall among them, at the default number of clients. */
  readonly batches?: number;
  readonly entries?: number;
  readonly messageBytes?: number;
  readonly distilled?: number;
  /** Offered messages a second. */
  readonly rate?: number;
}

export type Figures = Record<string, number | string>;

/** Runs so many further batches, and returns what that cost. */
export type Phase = (batches: number, rate?: number) => Promise<{ figures: Figures; timing: Timing }>;

function entriesOf({ entries, messageBytes = 8 }: ServerBenchOptions): number {
  let most: number = LIMITS.batchEntries;
  while (!fitsBatch(most, most * messageBytes)) most /= 2;
  return Math.min(most, entries ?? most);
}

/** Starts servers that know the clients, warms them up, and lets `experiment` load them. */
export function withLoadedServers<T>(
  options: ServerBenchOptions,
  warmUpBatches: number,
  experiment: (phase: Phase, testbed: Testbed) => Promise<T>,
): Promise<T> {
  const { clients = 2 ** 20, messageBytes = 8, distilled = 1, app = 'log', report } = options;
  const entries = Math.min(clients, entriesOf(options));
  if (app !== 'log' && messageBytes !== 8)
    throw new ChopChopError('BAD_INPUT', 'The applications take messages of 8 bytes.');
  report?.(`Making keys for ${clients} clients`);
  const people = population(clients, (done) => report?.(`  ${done}`));
  const groups = randomGroups(clients, entries);

  return Testbed.run(options, async (testbed) => {
    report?.('Starting the servers');
    await testbed.enrol(people, clients);
    await testbed.startServers();
    let made = 0;
    function nextParcel(): Parcel {
      const round = Math.floor(made / groups.length);
      const columns = randomEntries(groups[made++ % groups.length], round, { messageBytes, app, clients });
      return signedParcel(people, testbed.committee.clusterId, columns, round, distilled);
    }

    return asLoadBroker(testbed, async (submit) => {
      const phase: Phase = async (batches, rate) => {
        report?.(`Signing ${batches} batches of ${entries} messages, then sending them`);
        const parcels = Array.from({ length: batches }, nextParcel);
        const window = Math.min(
          groups.length,
          rate ? LIMITS.heldBatchesPerSender : LIMITS.batchesInFlightPerBroker,
        );
        const before = await testbed.sample('server');
        const [timing, yardstick] = await besideEd25519(() =>
          offer(parcels, { window, rate: rate && rate / entries }, submit),
        );
        const after = await testbed.agreement(made * entries);
        const perServer = (of: (sample: Sample) => number): number => mean(spent(before, after, of));
        const sent = batches * entries;
        const figures = {
          sent,
          delivered: perServer(({ counters }) => counters.messages_delivered),
          messagesPerSecond: (1000 * sent) / timing.elapsedMs,
          messagesPerServerCpuSecond: (1000 * sent) / perServer(({ cpuMs }) => cpuMs),
          ed25519VerifiesPerCpuSecond: yardstick,
          ratio: (1000 * sent) / perServer(({ cpuMs }) => cpuMs) / yardstick,
          serverCpuMsPerBatch: perServer(({ cpuMs }) => cpuMs) / batches,
          mainThreadCpuMsPerBatch: perServer(({ mainThreadCpuMs }) => mainThreadCpuMs) / batches,
          serverPeakRssBytes: Math.max(...after.map(({ peakRssBytes }) => peakRssBytes)),
          p50Ms: percentile(timing.latenciesMs, 0.5),
          p99Ms: percentile(timing.latenciesMs, 0.99),
          checkpoints: perServer(({ counters }) => counters.checkpoints_written),
          witnessedShare: perServer(({ counters }) => counters.batches_checked) / batches,
          toldToWait: perServer(({ counters }) => counters['batch-busy']),
          receivedBytesPerMessage: perServer(({ counters }) => counters.bytes_received) / sent,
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
  });
}

/** The paper's headline experiment: servers under a load broker. */
export function benchServer(options: ServerBenchOptions): Promise<Figures> {
  const { batches = 512, rate } = options;
  return withLoadedServers(options, Math.ceil(Math.min(128, batches / 4)), async (phase) => {
    const { figures } = await phase(batches, rate);
    return { ...figures, kernel: kernelName() };
  });
}
