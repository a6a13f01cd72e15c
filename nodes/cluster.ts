import type { OrderingBackend } from '../actors/ordering/port.js';
import { markNewServer } from '../actors/server/state/votes.js';
import type { Application, Service } from '../actors/server/support/application.js';
import { bftsmart } from '../ordering-bftsmart/index.js';
import { realCrypto } from '../protocol/crypto.js';
import { ChopChopError } from '../protocol/errors.js';
import { LIMITS } from '../protocol/limits.js';
import type { Membership, Parameters } from '../protocol/membership.js';
import { memoryStore } from '../storage/memory-store.js';
import type { Store } from '../storage/store.js';
import { socketTransport } from '../transport/socket-transport.js';
import { versionedName } from './applications.js';
import { type Broker, type BrokerOptions, launchBroker } from './broker.js';
import { approveChange } from './changes/approval.js';
import { type ChangeOptions, proposeChange } from './changes/proposal.js';
import { submitChange } from './changes/submit.js';
import { type Client, type ClientOptions, launchClient } from './client.js';
import { freeAddresses, newCluster, newServer } from './new-cluster.js';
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

/** A change of a cluster whose keys are all at hand. Whatever is left out stays as it is. */
export interface ClusterChange extends Pick<ChangeOptions, 'removeServers'> {
  /** How many servers to make and start. */
  readonly addServers?: number;
  /** Makes each server's copy of the next version. */
  readonly application?: (server: number) => Application | Service;
  readonly ordering?: OrderingBackend;
}

/** The servers and brokers that `startCluster` runs in this process. */
export interface Cluster {
  /** As it is now. */
  readonly membership: Membership;
  /** Those of `membership`, in its order. */
  readonly servers: readonly Server[];
  readonly brokers: readonly Broker[];
  /** The client stops with the cluster at the latest. */
  connect(options?: Omit<ClientOptions, keyof NodeOptions>): Promise<Client>;
  /** The reader closes with the cluster at the latest. */
  openReader(): Promise<Reader>;
  /** Proposes, approves and submits a change. Removed servers hand over, and stop with the cluster. */
  change(change: ClusterChange): Promise<Membership>;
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
  const founders = newCluster(addresses, {
    ...options,
    app: versionedName(options.app ?? 'log', applications[0] ?? {}),
    ordering: ordering.name,
  });
  let { membership } = founders;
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

  /** Every server that there has been. Their lists of code grow with each change. */
  const made: { server: Server; seed: Buffer; applications: (Application | Service)[] }[] = [];
  const orderings = [ordering];
  let makeApplication = options.application;
  const members = (): typeof made =>
    membership.servers.map(({ signingKey }) =>
      made.find(({ seed }) => realCrypto.signer(seed).signingKey.equals(signingKey))!,
    );
  let servers: Server[] = [];

  async function addServer(
    seed: Buffer,
    application: Application | Service | undefined,
    change?: string,
  ): Promise<void> {
    const storage = options.storage?.(made.length) ?? memoryStore();
    markNewServer(storage);
    const retentionBytes =
      options.server?.retentionBytes ?? (options.storage ? undefined : MEMORY_RETENTION_BYTES);
    const own = { seed, storage, retentionBytes, application, applications: [], orderings, change };
    const server = await track(launchServer({ ...options.server, ...own, membership, transport }, platform));
    made.push({ server, seed, applications: own.applications });
  }

  async function change({ addServers = 0, ...rest }: ClusterChange): Promise<Membership> {
    const newcomers = (await freeAddresses(addServers, 0)).servers.map(newServer);
    const copies = made.map((_, index) => rest.application?.(index));
    const text = proposeChange(membership, {
      ...rest,
      application: copies[0],
      addServers: newcomers.map(({ member }) => member),
    });
    const approvals = members().map(({ seed }) => approveChange(text, { membership, seed }));
    copies.forEach((copy, index) => copy && made[index].applications.unshift(copy));
    if (rest.ordering) orderings.unshift(rest.ordering);
    for (const { seed } of newcomers)
      await addServer(seed, (rest.application ?? makeApplication)?.(made.length), text);
    // Servers that the next version ends may be gone before they have told anyone of the handover.
    const failure = new AbortController();
    for (const { server } of made) void server.ended.catch((error) => failure.abort(error));
    const signal = AbortSignal.any([stopping.signal, failure.signal]);
    membership = await submitChange({
      membership,
      change: text,
      approvals,
      transport,
      log: options.log,
      signal,
    }).catch((error) => Promise.reject(failure.signal.reason ?? error));
    makeApplication = rest.application ?? makeApplication;
    servers = members().map(({ server }) => server);
    return membership;
  }

  try {
    for (const [index, seed] of founders.serverSeeds.entries()) await addServer(seed, applications[index]);
    servers = made.map(({ server }) => server);
    const brokers: Broker[] = [];
    for (const seed of founders.brokerSeeds) {
      brokers.push(await track(launchBroker({ ...options.broker, membership, transport, seed }, platform)));
    }
    return {
      get membership() {
        return membership;
      },
      get servers() {
        return servers;
      },
      brokers,
      connect,
      openReader: open,
      change,
      stop,
    };
  } catch (error) {
    // The first error is the one that explains.
    await stop().catch(() => {});
    throw error;
  }
}
