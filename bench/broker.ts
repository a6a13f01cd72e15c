import { LIMITS } from '../protocol/limits.js';
import { LoadClients } from './load-clients.js';
import { besideEd25519, cpuMs, percentile } from './measure.js';
import type { Sample } from './node-process.js';
import { population } from './population.js';
import type { Figures } from './server.js';
import { spent, Testbed, type TestbedOptions } from './testbed.js';

/** The clients share the broker's cores, so they get far longer than they would on their own machines. */
const PATIENCE_MS = 30_000;

/** A real broker under UDP clients, end to end. The first round opens the sessions and is not measured. */
export function benchBroker(
  options: TestbedOptions & { clients?: number; batches?: number },
): Promise<Figures> {
  const { clients = 16_384, batches = 12, report } = options;
  const people = population(clients);
  return Testbed.run(options, async (testbed) => {
    await testbed.enrol(people, clients);
    const tuning = {
      targetEntries: Math.min(clients, LIMITS.batchEntries),
      distilFrom: 1,
      fillMs: PATIENCE_MS,
      reductionTimeoutMs: PATIENCE_MS,
    };
    await Promise.all([testbed.startServers(), testbed.startBroker(tuning)]);
    const load = new LoadClients(testbed, people);
    try {
      report?.(`Opening ${clients} sessions`);
      await load.open(clients);
      await load.prepare(1)();
      report?.(`Signing ${batches} rounds, then sending them`);
      const broadcast = load.prepare(batches);
      const [servers, broker, startMs, startCpuMs] = [
        await testbed.agreement(clients),
        await testbed.sample('broker'),
        performance.now(),
        cpuMs(),
      ];
      const [latenciesMs, yardstick] = await besideEd25519(broadcast);
      const [elapsedMs, clientsCpuMs, brokerAfter] = [
        performance.now() - startMs,
        cpuMs() - startCpuMs,
        await testbed.sample('broker'),
      ];
      const serversAfter = await testbed.agreement((batches + 1) * clients);

      const sent = batches * clients;
      const byBroker = (of: (sample: Sample) => number): number => spent(broker, brokerAfter, of)[0];
      const brokerCpuMs = byBroker(({ cpuMs }) => cpuMs);
      const serversCpuMs = spent(servers, serversAfter, ({ cpuMs }) => cpuMs).reduce((a, b) => a + b);
      return {
        sent,
        delivered: spent(servers, serversAfter, ({ counters }) => counters.messages_delivered)[0],
        messagesPerSecond: (1000 * sent) / elapsedMs,
        messagesPerBrokerCpuSecond: (1000 * sent) / brokerCpuMs,
        ed25519VerifiesPerCpuSecond: yardstick,
        ratio: (1000 * sent) / brokerCpuMs / yardstick,
        distilledShare:
          byBroker(({ counters }) => counters.entries_distilled) /
          byBroker(({ counters }) => counters.entries_batched),
        meanBatchEntries: sent / spent(servers, serversAfter, ({ height }) => height)[0],
        p50Ms: percentile(latenciesMs, 0.5),
        brokerMicrosPerMessage: (1000 * brokerCpuMs) / sent,
        brokerMainThreadMicrosPerMessage:
          (1000 * byBroker(({ threadCpuMs }) => threadCpuMs.main ?? NaN)) / sent,
        serversMicrosPerMessage: (1000 * serversCpuMs) / sent,
        loadClientsMicrosPerMessage: (1000 * clientsCpuMs) / sent,
        brokerPeakRssBytes: brokerAfter[0].peakRssBytes,
      };
    } finally {
      await load.close();
    }
  });
}
