/** `bench server`'s side of other hosts, each of which runs `bench host`. */
import { setMaxListeners } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { addressArgument, clusterFileText, FEWEST_SERVERS } from '../../nodes/cluster-file.js';
import { badInput } from '../../nodes/text.js';
import { hex } from '../../protocol/bytes.js';
import { ChopChopError } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Address } from '../../protocol/membership.js';
import { formatAddress } from '../../transport/addresses.js';
import { mean, type Report } from '../measure.js';
import { dial, readSecret, type SecretLink, WRONG_SECRET } from '../secret-link.js';
import type { SilkOptions } from '../silk/messages.js';
import { sendFolder } from '../silk/send.js';
import type { LoadBroker, Site } from '../site.js';
import { unhurried } from '../unhurried.js';
import { CONTROL, parcelFormat, portsOf, type Reply, type Request } from './messages.js';

/** Hosts may be started at the same time as the benchmark. */
const [REACH_MS, REDIAL_MS] = [60_000, 250];

/** The flags that name other hosts. */
export interface HostFlags {
  readonly serverHosts?: readonly string[];
  readonly brokerHosts?: readonly string[];
  /** The file that holds it. */
  readonly secret?: string;
  readonly report?: Report;
  readonly progress?: SilkOptions['progress'];
}

/** One other host. If it fails, `fail` is told, and its requests stay unanswered. */
class Host {
  kernel = '';
  private link: SecretLink<Request | Reply> | undefined;
  private readonly waiting: ((reply: Request | Reply) => void)[] = [];

  constructor(
    readonly address: Address,
    private readonly fail: (error: Error) => void,
  ) {}

  async reach(secret: Buffer, signal: AbortSignal, report?: Report): Promise<void> {
    for (let [tries, startMs] = [0, performance.now()]; ; tries++) {
      const link = (this.link = dial(this.address, secret, CONTROL));
      link.onMessage = (reply) =>
        reply.type === 'failed' ? this.blame(reply.reason) : this.waiting.shift()?.(reply);
      this.waiting.length = 0;
      const outcome = await Promise.race([this.ask({ type: 'hello' }, 'welcome'), link.closed]);
      if (typeof outcome !== 'string') {
        this.kernel = outcome.kernel;
        return void link.closed.then((why) => this.blame(`The link to it is lost: ${why}.`));
      }
      signal.throwIfAborted();
      const problem = `Cannot reach \`bench host\` at ${formatAddress(this.address)}: ${outcome}.`;
      if (outcome === WRONG_SECRET || performance.now() - startMs > REACH_MS)
        throw new ChopChopError('UNAVAILABLE', problem);
      if (tries === 0) report?.(`${problem} Trying for ${REACH_MS / 1000} s.`);
      await setTimeout(REDIAL_MS, undefined, { signal });
    }
  }

  ask<T extends Reply['type']>(request: Request, expected: T): Promise<Reply & { type: T }> {
    this.link!.send(request);
    return new Promise((resolve) =>
      this.waiting.push((reply) =>
        reply.type === expected
          ? resolve(reply as Reply & { type: T })
          : this.blame(`It answered "${reply.type}".`),
      ),
    );
  }

  /** The host then ends its node, and removes its files. */
  close(): void {
    this.link?.close();
  }

  private blame(reason: string): void {
    this.fail(
      new ChopChopError('UNAVAILABLE', `The benchmark failed on ${formatAddress(this.address)}. ${reason}`),
    );
  }
}

function siteOf(servers: readonly Host[], brokers: readonly Host[], silk: SilkOptions): Site {
  const nodesOf = (hosts: readonly Host[]): Address[] => hosts.map(({ address }) => portsOf(address).node);
  const askServers = <T extends Reply['type']>(
    request: Request,
    expected: T,
  ): Promise<(Reply & { type: T })[]> => Promise.all(servers.map((host) => host.ask(request, expected)));

  /** Each host starts to listen for the folder when it gets its request. */
  async function spread(
    folder: string,
    hosts: readonly Host[],
    requestOf: (index: number) => Request,
  ): Promise<void> {
    const to = hosts.map(({ address }) => portsOf(address).silk);
    await Promise.all([
      ...hosts.map((host, i) => host.ask(requestOf(i), 'ready')),
      sendFolder(folder, to, silk),
    ]);
  }

  const loadBrokerAt = (host: Host, folder: string): LoadBroker => ({
    async stock(parcels) {
      mkdirSync(folder);
      for await (const [i, parcel] of unhurried(parcels.entries(), silk.signal))
        writeFileSync(join(folder, `${i}`), parcelFormat.encode(parcel));
      await spread(folder, [host], () => ({ type: 'stock' }));
      rmSync(folder, { recursive: true });
    },
    offer: (pace) => host.ask({ type: 'offer', ...pace }, 'timing'),
  });

  return {
    addresses: { servers: nodesOf(servers), brokers: nodesOf(brokers) },
    kernel: () => [...new Set(servers.map(({ kernel }) => kernel))].join(', '),
    async run(testbed, people, clients, use) {
      const { serverSeeds, brokerSeeds, membership } = testbed.keys;
      const [cluster, { workers }] = [clusterFileText(membership), testbed];
      // A host learns only its own node's keys.
      await spread(await testbed.makeCheckpoint(people, clients), servers, (index) => ({
        type: 'beServer',
        cluster,
        seed: hex(serverSeeds[index]),
        index,
        workers,
      }));
      for (const [index, host] of servers.entries())
        testbed.add(`server-${index}`, {
          sample: () => host.ask({ type: 'sample' }, 'sampled'),
          stop: async () => host.close(),
        });
      await Promise.all(
        brokers.map((host, i) =>
          host.ask({ type: 'beLoadBroker', cluster, seed: hex(brokerSeeds[i]) }, 'ready'),
        ),
      );
      return use(brokers.map((host, i) => loadBrokerAt(host, testbed.folderOf(`batches-${i}`))));
    },
    async besideEd25519(work) {
      await askServers({ type: 'startYardstick' }, 'ready');
      const result = await work();
      const readings = await askServers({ type: 'readYardstick' }, 'yardstick');
      return [result, mean(readings.map(({ verifiesPerCpuSecond }) => verifiesPerCpuSecond))];
    },
  };
}

/** Two that share a port would wait for each other, or take each other's callers for strangers. */
function demandOwnPorts(hosts: readonly Host[]): void {
  const takers = new Map<string, string>();
  for (const { address } of hosts) {
    const name = formatAddress(address);
    for (const port of [address, ...Object.values(portsOf(address))].map(formatAddress)) {
      const other = takers.get(port);
      if (other === name) throw badInput(`${name} is listed twice. A \`bench host\` runs one node.`);
      if (other) throw badInput(`${other} and ${name} are too close: a host takes three ports in a row.`);
      takers.set(port, name);
    }
  }
}

/** Takes the hosts for as long as `use` runs. */
export async function withRemoteSite<T>(
  { serverHosts, brokerHosts, secret: secretFile, report, progress }: HostFlags,
  use: (site: Site) => Promise<T>,
): Promise<T> {
  if (!serverHosts || !brokerHosts || secretFile === undefined)
    throw badInput('A run across hosts needs all of --server-hosts, --broker-hosts and --secret.');
  if (serverHosts.length < FEWEST_SERVERS || serverHosts.length > LIMITS.servers)
    throw badInput(`--server-hosts must name from ${FEWEST_SERVERS} to ${LIMITS.servers} hosts.`);
  const [secret, stopping] = [await readSecret(secretFile), new AbortController()];
  let fail!: (error: Error) => void;
  const failed = new Promise<never>((_, reject) => (fail = reject));
  const [servers, brokers] = [serverHosts, brokerHosts].map((texts) =>
    texts.map((text) => new Host(addressArgument(text), fail)),
  );
  const [hosts, { signal }] = [[...servers, ...brokers], stopping];
  demandOwnPorts(hosts);
  setMaxListeners(0, signal);
  const site = { ...siteOf(servers, brokers, { secret, progress, signal }), failed };
  try {
    await Promise.race([failed, Promise.all(hosts.map((host) => host.reach(secret, signal, report)))]);
    return await use(site);
  } finally {
    stopping.abort();
    for (const host of hosts) host.close();
  }
}
