import { benchClients, type ClientsBenchOptions, type ClientsRow, type Totals } from '../../bench/clients.js';
import { loadBackend } from '../../nodes/backend-module.js';
import { freeAddresses } from '../../nodes/new-cluster.js';
import { formatAddress } from '../../transport/addresses.js';
import { moduleArguments } from '../modules.js';
import { interrupted, note, print } from '../output.js';
import { ProcessCluster } from '../process-cluster.js';

/** From the metrics that an operator would read. */
async function totalsOf(httpOf: ReadonlyMap<string, string>): Promise<Totals> {
  const pages = await Promise.all(
    [...httpOf].map(async ([name, address]) => ({
      name,
      text: await (await fetch(`http://${address}/metrics`)).text(),
    })),
  );
  const sum = (nodes: string, metric: string): number =>
    pages
      .filter(({ name }) => name.startsWith(nodes))
      .reduce(
        (total, { text }) => total + Number(new RegExp(`^${metric} (.*)`, 'm').exec(text)?.[1] ?? 0),
        0,
      );
  return {
    serversCpuMs: 1000 * sum('server', 'process_cpu_seconds_total'),
    brokersCpuMs: 1000 * sum('broker', 'process_cpu_seconds_total'),
    entries: sum('broker', 'chopchop_entries_batched_total'),
    distilledEntries: sum('broker', 'chopchop_entries_distilled_total'),
    batches: sum('server-0', 'chopchop_batches_delivered_total'),
  };
}

const COLUMNS: [title: string, figure: keyof ClientsRow, digits: number][] = [
  ['messages/s', 'messagesPerSecond', 0],
  ['x Ed25519', 'ratio', 4],
  ['median ms', 'p50Ms', 1],
  ['x BLS', 'latencyRatio', 1],
  ['p99 ms', 'p99Ms', 1],
  ['batch', 'meanBatchEntries', 1],
  ['distilled', 'distilledShare', 2],
  ['server µs', 'serverMicros', 1],
  ['brokers µs', 'brokersMicros', 1],
  ['clients µs', 'clientsMicros', 1],
];

function printLine(load: string, cells: readonly string[]): Promise<void> {
  return print(
    load.padEnd(13) + cells.map((cell, i) => ` ${cell}`.padStart(COLUMNS[i][0].length + 2)).join(''),
  );
}

export async function clients(
  flags: ClientsBenchOptions & { ordering: string; json?: boolean },
): Promise<void> {
  const cluster = await ProcessCluster.temporary({ ordering: (await loadBackend(flags.ordering)).name });
  const { names, membership } = cluster;
  // The servers' own ports are free too, until they start.
  const addresses = (await freeAddresses(names.length + membership.servers.length, 0)).servers.filter(
    ({ port }) => !membership.servers.some(({ address }) => address.port === port),
  );
  const httpOf = new Map(names.map((name, i) => [name, formatAddress(addresses[i])]));
  cluster.argumentsOf = (name) => [
    '--http',
    httpOf.get(name)!,
    '--log-level',
    'warn',
    ...(name.startsWith('server') ? moduleArguments({ ordering: flags.ordering }) : []),
  ];
  async function run(): ReturnType<typeof benchClients> {
    await cluster.start();
    const failures = names.map(async (name) => {
      await cluster.exited(name);
      throw new Error(`The benchmark failed: ${name} ended.`);
    });
    const running = { membership, totals: () => totalsOf(httpOf) };
    return Promise.race([benchClients(running, { ...flags, report: note }), ...failures]);
  }
  const stopped = interrupted().then(() => Promise.reject(new Error('Interrupted.')));
  const figures = await Promise.race([stopped, run()]).finally(() => cluster.stop());
  if (flags.json) return print(JSON.stringify(figures));

  const printRow = (load: string, row: ClientsRow): Promise<void> =>
    printLine(
      load,
      COLUMNS.map(([, figure, digits]) => row[figure].toFixed(digits)),
    );
  await printLine(
    'clients',
    COLUMNS.map(([title]) => title),
  );
  await printRow('1, cold', figures.cold);
  for (const row of figures.rows) await printRow(`${row.clients}`, row);
  await printRow('1, streaming', figures.streaming);
  await print(
    `A CPU-second checks ${figures.ed25519VerifiesPerCpuSecond.toFixed(0)} Ed25519 signatures, and a BLS check takes ` +
      `${figures.blsVerifyMs.toFixed(2)} ms. The last three columns are CPU time a message.`,
  );
}
