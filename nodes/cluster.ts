import type { OrderingBackend } from '../actors/ordering/port.js';
import { markNewServer } from '../actors/server/state/recovery.js';
import type { Application, Service } from '../actors/server/support/application.js';
import { bftsmart } from '../ordering-bftsmart/index.js';
import { ChopChopError } from '../protocol/errors.js';
import { LIMITS } from '../protocol/limits.js';
import type { Membership, Parameters } from '../protocol/membership.js';
import { memoryStore } from '../storage/memory-store.js';
import type { Store } from '../storage/store.js';
import { socketTransport } from '../transport/socket-transport.js';
import { versionedName } from './applications.js';
import { type Broker, type BrokerOptions, launchBroker } from './broker.js';
import { type Client, type ClientOptions, launchClient } from './client.js';
import { freeAddresses, newCluster } from './new-cluster.js';
import { type NodeOptions, type RunningNode, systemPlatform } from './node.js';
import { openReader, type Reader } from './reader.js';
import { launchServer, type Server, type ServerOptions } from './server.js';
import { vigilFor } from './vigil.js';

/** The log is in memory here, so less of it is kept than on a disk. */
const MEMORY_RETENTION_BYTES = 128 * 2 ** 20;

/** What `startCluster` takes. Every option has a default. */
export interface ClusterOptions
  extends Omit<NodeOptions, 'membership'>, Partial<Omit<Parameters, 'ordering'>> {
  readonly servers?: number;
  readonly brokers?: number;
  readonly ordering?: OrderingBackend;
  /** Makes each server's own copy of the application. */
  readonly application?: (server: number) => Application | Service;
  /** Makes each server's empty store. By default they are in memory, since the keys end with the cluster. */
  readonly storage?: (server: number) => Store;
  readonly workers?: number;
  readonly server?: Pick<ServerOptions, 'wiring' | 'actors' | 'retentionBytes'>;
  readonly broker?: Pick<BrokerOptions, 'wiring' | 'actors' | 'tuning'>;
}

/** The servers and brokers that `startCluster` runs in this process. */
export interface Cluster {
  readonly membership: Membership;
  readonly servers: readonly Server[];
  readonly brokers: readonly Broker[];
  /** The client stops with the cluster at the latest. */
  connect(options?: Omit<ClientOptions, keyof NodeOptions>): Promise<Client>;
  /** The reader closes with the cluster at the latest. */
  openReader(): Promise<Reader>;
  stop(): Promise<void>;
}

function checkCount(what: string, count: number, least: number): void {
  if (Number.isInteger(count) && count >= least && count <= LIMITS.servers) return;
  throw new ChopChopError('BAD_INPUT', `A cluster has ${least} to ${LIMITS.servers} ${what}, not ${count}.`);
}

/** Starts a whole cluster with fresh keys in this process, on loopback unless given another transport. */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  const {
    servers: serverCount = 4,
    brokers: brokerCount = 2,
    ordering = bftsmart(),
    transport = socketTransport(),
  } = options;
  checkCount('servers', serverCount, 4);
  checkCount('brokers', brokerCount, 1);
  const addresses = await freeAddresses(serverCount, brokerCount);
  const applications = addresses.servers.map((_, index) => options.application?.(index));
  const { membership, serverSeeds, brokerSeeds } = newCluster(addresses, {
    ...options,
    app: versionedName(options.app ?? 'log', applications[0] ?? {}),
    ordering: ordering.name,
  });
  const system = systemPlatform({ ...options, membership });
  const workers = system.verifier();
  const platform = { ...system, verifier: () => ({ ...workers, close: async () => {} }) };

  const running = new Set<RunningNode>();
  const readers: Reader[] = [];
  const stopping = new AbortController();
  async function track<T extends RunningNode>(starting: Promise<T>): Promise<T> {
    const node = await starting;
    running.add(node);
    return node;
  }
  async function stop(): Promise<void> {
    stopping.abort();
    const stopped = await Promise.allSettled([...running].map((node) => node.stop()));
    await Promise.all(readers.map((reader) => reader.close()));
    await workers.close();
    for (const result of stopped) if (result.status === 'rejected') throw result.reason;
  }

  async function connect(clientOptions: Omit<ClientOptions, keyof NodeOptions> = {}): Promise<Client> {
    const signal = AbortSignal.any([stopping.signal, clientOptions.signal ?? stopping.signal]);
    const client = await track(
      launchClient(
        { ...clientOptions, membership, transport, signal },
        platform,
        undefined,
        vigilFor(options.log),
      ),
    );
    const forget = (): boolean => running.delete(client);
    client.ended.then(forget, forget);
    return client;
  }

  async function open(): Promise<Reader> {
    const reader = await openReader({ membership, transport, log: options.log });
    readers.push(reader);
    return reader;
  }

  try {
    const [servers, brokers]: [Server[], Broker[]] = [[], []];
    for (const [index, seed] of serverSeeds.entries()) {
      const storage = options.storage?.(index) ?? memoryStore();
      markNewServer(storage);
      const retentionBytes =
        options.server?.retentionBytes ?? (options.storage ? undefined : MEMORY_RETENTION_BYTES);
      const own = { seed, storage, retentionBytes, application: applications[index] };
      servers.push(
        await track(launchServer({ ...options.server, ...own, membership, transport, ordering }, platform)),
      );
    }
    for (const seed of brokerSeeds) {
      brokers.push(await track(launchBroker({ ...options.broker, membership, transport, seed }, platform)));
    }
    return { membership, servers, brokers, connect, openReader: open, stop };
  } catch (error) {
    // The first error is the one that explains.
    await stop().catch(() => {});
    throw error;
  }
}
