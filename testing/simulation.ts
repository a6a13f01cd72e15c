import type { Observable } from 'rxjs';
import type { OrderingBackend } from '../actors/ordering/port.js';
import { type TraceEvent, Tracer } from '../actors/runtime/tracer.js';
import { markNewServer } from '../actors/server/state/votes.js';
import type { Application, Service } from '../actors/server/support/application.js';
import { inlineVerifier } from '../actors/verifier/verifier.js';
import { asApplication, isService, versionedName } from '../nodes/applications.js';
import { type Broker, type BrokerOptions, launchBroker } from '../nodes/broker.js';
import { builtInApplication } from '../nodes/built-ins.js';
import { approvalText, gatherApprovals } from '../nodes/changes/approval.js';
import { makeProposal, proposalText } from '../nodes/changes/proposal.js';
import { submitProposal } from '../nodes/changes/submit.js';
import { type ClientOptions, launchClient } from '../nodes/client.js';
import type { ClusterChange } from '../nodes/cluster.js';
import { serverMember } from '../nodes/new-cluster.js';
import type { Platform } from '../nodes/node.js';
import { launchReader, type Reader } from '../nodes/reader.js';
import { launchServer, type Server, type ServerOptions } from '../nodes/server.js';
import { bftsmart } from '../ordering-bftsmart/index.js';
import { type Crypto, realCrypto, SEED_BYTES } from '../protocol/crypto.js';
import type { DeliveredBatch } from '../protocol/delivered-batch.js';
import type { ChopChopError } from '../protocol/errors.js';
import { membershipAt } from '../protocol/lineage.js';
import {
  committeeOf,
  epochNumberOf,
  type Membership,
  type Parameters,
  type ServerMember,
} from '../protocol/membership.js';
import { noMetrics } from '../protocol/observability.js';
import { receiptJudge } from '../protocol/receipt.js';
import { publicKeyOf } from '../protocol/sign-up.js';
import type { BrokerAdversary, ClientAdversary, Means, ServerAdversary } from './adversary.js';
import { Checker } from './checker.js';
import { DeterminismCheck } from './determinism.js';
import { SimulatedClient } from './simulated-client.js';
import { SimulatedNode } from './simulated-node.js';
import { cheapCrypto } from './world/cheap-crypto.js';
import { Disk } from './world/disk.js';
import { simulatedKeys } from './world/keys.js';
import { Network } from './world/network.js';
import { SimulatedProcessor } from './world/processor.js';
import { SimulatedTransports } from './world/simulated-transport.js';
import { World } from './world/world.js';

const PATIENCE_MS = 600_000;

/** The cluster that `simulate` starts, and its faulty nodes. The same options give the same run. */
export interface SimulationOptions extends Partial<Omit<Parameters, 'ordering'>> {
  readonly seed: number;
  readonly ordering?: OrderingBackend;
  readonly servers?: number;
  readonly brokers?: number;
  /** Cheap ones, the default, are forgeable stand-ins with the same algebra. */
  readonly signatures?: 'cheap' | 'real';
  /** If `timed`, signing, checking and hashing keep a correct node busy, as on one core and one worker. */
  readonly computing?: 'free' | 'timed';
  /** With this, servers treat every batch as a long one, and divide its work as among so many workers. */
  readonly workers?: number;
  /** The one-way delay between two nodes, by their names. */
  readonly latencyMs?: (from: string, to: string) => number;
  /** Makes a server's copy in its opening state. Correct servers' copies must agree in results and snapshots. */
  readonly application?: (server: number) => Application | Service;
  /**
   * Whether every other server keeps moving its state through a snapshot into a new copy, which shows state that
   * a snapshot leaves out. By default, for an application with `execute`.
   */
  readonly checkRestores?: boolean;
  readonly server?: Pick<ServerOptions, 'wiring' | 'actors' | 'retentionBytes'>;
  readonly broker?: Pick<BrokerOptions, 'wiring' | 'actors' | 'tuning'>;
  /** By index. The checks leave faulty nodes out. */
  readonly faultyServers?: Readonly<Record<number, ServerAdversary>>;
  readonly faultyBrokers?: Readonly<Record<number, BrokerAdversary>>;
  /** False saves the time and memory of `trace$` and `events`. */
  readonly trace?: boolean;
}

/** What `change` does in a simulation. */
export interface SimulatedChange extends ClusterChange {
  /** By their place among the added ones. */
  readonly faultyServers?: Readonly<Record<number, ServerAdversary>>;
  /** How often it is submitted, if too few servers answer. Once by default. */
  readonly tries?: number;
}

/** A whole cluster of production actors on virtual time, checked for safety as it runs. */
export class Simulation {
  /** As the last finished `change` left it. */
  membership: Membership;
  /** The cluster file with which a node of that name starts. By default the first, or the one that added it. */
  readonly clusterFiles = new Map<string, Membership>();
  readonly network: Network;
  /** Every server that there has been, in the order of their making, which gives their names. */
  readonly servers: SimulatedNode<Server>[] = [];
  readonly brokers: readonly SimulatedNode<Broker>[];
  readonly clients: SimulatedClient[] = [];
  readonly trace$: Observable<TraceEvent>;
  /** Everything that `trace$` has given so far. */
  readonly events: TraceEvent[] = [];
  private readonly counters = new Map<string, number>();
  private readonly world: World;
  private readonly crypto: Crypto;
  private readonly transports: SimulatedTransports;
  private readonly checker = new Checker();
  private readonly determinism = new DeterminismCheck((violation) => this.checker.report(violation));
  /** Each height once, as the first correct server applies it. */
  readonly deliveries$: Observable<DeliveredBatch> = this.checker.deliveries$.asObservable();
  /** Server 0's, made early for its version. */
  private firstApplication: Application | Service | undefined;
  private readonly readers: Reader[] = [];
  /** By their place in `servers`. */
  private readonly serverSeeds: Buffer[] = [];
  /** What every server holds, newest first. */
  private readonly versions: SimulationOptions['application'][];
  private readonly backends: OrderingBackend[];
  private readonly judgeOf = remembering((membership: Membership) => receiptJudge(membership, this.crypto));
  private readonly stopping = new AbortController();

  constructor(private readonly options: SimulationOptions) {
    const { seed, ordering = bftsmart(), servers = 4, brokers = 2, latencyMs } = options;
    const tracer = new Tracer();
    this.trace$ = tracer.trace$;
    this.trace$.subscribe((event) => this.events.push(event));
    this.world = new World(seed, options.trace === false ? undefined : tracer);
    this.crypto = options.signatures === 'real' ? realCrypto : cheapCrypto;
    this.network = new Network(this.world);
    if (latencyMs) this.network.latencyMs = latencyMs;
    this.transports = new SimulatedTransports(this.network, this.crypto);
    this.firstApplication = options.application?.(0);
    const keys = simulatedKeys(this.world, this.crypto, {
      ...options,
      servers,
      brokers,
      ordering: ordering.name,
      app: versionedName(options.app ?? 'log', this.firstApplication ?? {}),
    });
    this.membership = keys.membership;
    [this.versions, this.backends] = [[options.application], [ordering]];
    for (const secret of keys.serverSeeds)
      this.addServer(secret, options.faultyServers?.[this.servers.length]);
    this.brokers = keys.brokerSeeds.map((secret, index) => this.makeBroker(index, secret));
    for (const node of this.nodes) node.start();
  }

  /** Virtual milliseconds since the start. */
  get nowMs(): number {
    return this.world.now();
  }

  /** The servers of `membership`, in its order. */
  get members(): SimulatedNode<Server>[] {
    return this.membership.servers.map((member) => this.servers[this.placeOf(member)]);
  }

  /** A counter or a cause of refusal, summed over all nodes. */
  count(name: string): number {
    return this.counters.get(name) ?? 0;
  }

  /** A new client, which signs up as time passes. `brokers` are indexes, in the order to try them. */
  connect({
    brokers,
    adversary,
    wiring,
  }: { brokers?: readonly number[]; adversary?: ClientAdversary } & Pick<
    ClientOptions,
    'wiring'
  > = {}): SimulatedClient {
    const name = `client-${this.clients.length}`;
    const seed = this.world.random.fork(name).bytes(SEED_BYTES);
    const { membership, checker } = this;
    const means = this.means(seed, membership);
    const addresses = brokers?.map((broker) => membership.brokers[broker].address);
    const client = new SimulatedClient({
      name,
      checker,
      publicKey: publicKeyOf(means.signer),
      isCorrect: !adversary,
      disk: new Disk(this.world, name),
      isGenuine: (receipt, known) => !this.judgeOf(known)(receipt),
      launch: (journal, signal) => {
        const own = { identity: { seed, journal }, signal, brokers: addresses, actors: adversary?.(means) };
        return launchClient(
          {
            ...own,
            wiring,
            membership: this.clusterFiles.get(name) ?? membership,
            transport: this.transports.of(name),
          },
          this.platform(name, !adversary),
          name,
        );
      },
    });
    this.clients.push(client);
    client.start();
    return client;
  }

  /** A reader on the simulated network. Its calls finish only while time passes, so wait for them with `wait`. */
  async openReader(): Promise<Reader> {
    const name = `reader-${this.readers.length}`;
    const options = { membership: this.membership, transport: this.transports.of(name) };
    const reader = await launchReader(options, { ...this.world.environment(name), crypto: this.crypto });
    this.readers.push(reader);
    return reader;
  }

  /**
   * Makes and starts the newcomers, gives every server the next code, and submits a change with all operators'
   * approval. It finishes only while time passes, so wait for it with `wait`. A refusal changes nothing else.
   */
  async change(change: SimulatedChange): Promise<Membership> {
    const { world, crypto, membership } = this;
    const { addServers = 0, application, ordering, faultyServers = {} } = change;
    const names = Array.from({ length: addServers }, (_, i) => `server-${this.servers.length + i}`);
    const seeds = names.map((name) => world.random.fork(name).bytes(SEED_BYTES));
    const added = seeds.map((seed, i) => serverMember(seed, { host: names[i], port: 1 }, crypto));
    const proposal = makeProposal(
      membership,
      { ...change, application: application?.(0), addServers: added },
      crypto,
    );
    const approvals = membership.servers.map((member) => ({
      source: member.address.host,
      text: approvalText(proposal, crypto.signer(this.serverSeeds[this.placeOf(member)])),
    }));
    if (application) this.versions.unshift(application);
    if (ordering) this.backends.unshift(ordering);
    seeds.forEach((seed, i) => this.addServer(seed, faultyServers[i], proposalText(proposal)).start());

    const outreach = { ...world.environment('operator'), crypto, transport: this.transports.of('operator') };
    const quorum = gatherApprovals(proposal, approvals, crypto);
    for (let tries = change.tries ?? 1; ;) {
      try {
        return (this.membership = await submitProposal(proposal, quorum, outreach, this.stopping));
      } catch (error) {
        if (--tries <= 0 || (error as ChopChopError).code !== 'UNAVAILABLE') throw error;
      }
    }
  }

  /** Lets time pass until a promise has settled, and gives its outcome. */
  async wait<T>(promise: Promise<T>, limitMs: number = PATIENCE_MS): Promise<T> {
    let isSettled = false;
    const note = (): void => void (isSettled = true);
    promise.then(note, note);
    if (!(await this.run(() => isSettled, limitMs)))
      throw this.failure(`a call did not finish within ${limitMs} ms`);
    return promise;
  }

  /** Throws as soon as a safety property breaks, or if the condition does not come to hold in time. */
  async runUntil(condition: () => boolean, limitMs: number = PATIENCE_MS): Promise<void> {
    if (!(await this.run(condition, limitMs)))
      throw this.failure(`${condition} did not hold within ${limitMs} ms`);
  }

  async runFor(durationMs: number): Promise<void> {
    await this.run(() => false, durationMs);
  }

  /** Runs until each correct client that is up has all its receipts, and each correct server that is up has caught up. */
  async settle(limitMs: number = PATIENCE_MS): Promise<void> {
    const active = <T extends { isCorrect: boolean; isUp: boolean }>(nodes: readonly T[]): T[] =>
      nodes.filter((node) => node.isCorrect && node.isUp);
    const waiting = (): SimulatedClient[] => active(this.clients).filter((client) => !client.isDone);
    const ids = (): number => 1 + Math.max(-1, ...this.clients.map((client) => client.id ?? -1));
    const isInEpoch = (server: Server): boolean =>
      epochNumberOf(server.membership) >= epochNumberOf(this.membership);
    const lagging = (): SimulatedNode<Server>[] =>
      active(this.members).filter(({ running }) => {
        const status = running?.status();
        return (
          !status || !isInEpoch(running!) || status.height < this.checker.height || status.clients < ids()
        );
      });
    if (!(await this.run(() => waiting().length === 0 && lagging().length === 0, limitMs))) {
      const names = [...waiting(), ...lagging()].map(({ name }) => name).join(', ');
      throw this.failure(`validity: after ${limitMs} ms, still not done: ${names}`);
    }
    for (const { name, running } of active(this.members)) {
      this.checker.checkDensity(name, running!.status().clients, this.clients.length);
    }
    // Subscribers hear of a delivery only once it is on disk.
    await this.runFor(2 * Math.max(...this.servers.map(({ disk }) => disk.flushMs[1])));
  }

  /** Mends the network and restarts every node that is down. */
  heal(): void {
    this.network.heal();
    for (const node of this.nodes) node.start();
  }

  /** Call it in the end, whatever happened: nact holds on to running actors. */
  async stop(): Promise<void> {
    this.stopping.abort();
    await this.world.runFor(0);
    for (const node of this.nodes) node.crash();
    await Promise.all(this.readers.map((reader) => reader.close()));
  }

  private get nodes(): Pick<SimulatedNode<Server>, 'start' | 'crash'>[] {
    return [...this.servers, ...this.brokers, ...this.clients];
  }

  private async run(condition: () => boolean, limitMs: number): Promise<boolean> {
    const held = await this.world.runUntil(
      () => this.checker.violation !== undefined || condition(),
      limitMs,
    );
    if (this.checker.violation) throw this.failure(this.checker.violation);
    return held;
  }

  private failure(what: string): Error {
    return new Error(`Seed ${this.options.seed}, at ${this.nowMs} ms: ${what}`);
  }

  private means(seed: Buffer, membership: Membership): Means {
    return { committee: committeeOf(membership, this.crypto), signer: this.crypto.signer(seed) };
  }

  private placeOf({ signingKey }: ServerMember): number {
    return this.serverSeeds.findIndex((seed) => this.crypto.signer(seed).signingKey.equals(signingKey));
  }

  private platform(name: string, isCorrect: boolean): Platform {
    const count = (counter: string, amount = 1): void =>
      void this.counters.set(counter, this.count(counter) + amount);
    const { world, crypto } = this;
    const metrics = { ...noMetrics, count, refuse: count };
    const { workers } = this.options;
    const division = workers === undefined ? {} : { parallelism: workers, shortPathBytes: 0 };
    // An attacker may have any number of cores.
    if (this.options.computing !== 'timed' || !isCorrect) {
      return {
        environment: world.environment(name, { metrics }),
        crypto,
        verifier: () => ({ ...inlineVerifier(crypto), ...division }),
      };
    }
    const processor = new SimulatedProcessor(world, false);
    this.network.processors.set(name, processor);
    return {
      environment: world.environment(name, { metrics, processor }),
      crypto: processor.charging(crypto),
      verifier: () => ({ ...new SimulatedProcessor(world, false).asWorker(crypto), ...division }),
    };
  }

  private makeApplication(
    index: number,
    isCorrect: boolean,
    application: SimulationOptions['application'],
  ): Application {
    const { checkRestores } = this.options;
    if (!application) return builtInApplication(membershipAt(this.membership, 0));
    const isFirst = index === 0 && application === this.options.application;
    const given = (isFirst && this.firstApplication) || application(index);
    if (isFirst) this.firstApplication = undefined;
    if (!isCorrect) return asApplication(given);
    const renew = (current: Application): Application =>
      (checkRestores ?? isService(given)) ? asApplication(application(index)) : current;
    return this.determinism.observe(
      `server-${index}`,
      asApplication(given),
      index % 2 === 1 && checkRestores !== false ? renew : undefined,
    );
  }

  private addServer(
    seed: Buffer,
    adversary: ServerAdversary | undefined,
    change?: string,
  ): SimulatedNode<Server> {
    const { membership, options, checker, versions, backends } = this;
    const [index, name] = [this.servers.length, `server-${this.servers.length}`];
    const disk = new Disk(this.world, name);
    const fresh = disk.open();
    markNewServer(fresh);
    void fresh.close();
    const node: SimulatedNode<Server> = new SimulatedNode(name, !adversary, disk, checker, () => {
      const file = this.clusterFiles.get(name) ?? membership;
      const faultsNow = oncePer(
        () => node.running?.membership ?? this.membership,
        (now) => adversary?.(this.means(seed, now)),
      );
      // A faulty server's snapshots must have the same form, but what it delivers proves nothing.
      const judge = adversary ? new Checker() : checker;
      const copyOf = remembering((make: SimulationOptions['application']) =>
        judge.observe(name, this.makeApplication(index, !adversary, make)),
      );
      const own: ServerOptions = {
        ...options.server,
        seed,
        change,
        membership: file,
        storage: disk.open(),
        transport: this.transports.of(name),
        application: copyOf(options.application),
        // Each term reads these anew.
        get applications() {
          return versions.map(copyOf);
        },
        get orderings() {
          return backends.map((honest) => faultsNow()?.ordering?.(honest) ?? honest);
        },
        get actors() {
          return { ...options.server?.actors, ...faultsNow()?.actors };
        },
      };
      return launchServer(own, this.platform(name, !adversary), name);
    });
    this.serverSeeds.push(seed);
    this.servers.push(node);
    return node;
  }

  private makeBroker(index: number, seed: Buffer): SimulatedNode<Broker> {
    const { membership, options } = this;
    const name = `broker-${index}`;
    const adversary = options.faultyBrokers?.[index];
    const node: SimulatedNode<Broker> = new SimulatedNode(
      name,
      !adversary,
      new Disk(this.world, name),
      this.checker,
      () => {
        const file = this.clusterFiles.get(name) ?? membership;
        const faultsNow = oncePer(
          () => node.running?.membership ?? file,
          (now) => adversary?.(this.means(seed, now)),
        );
        const own: BrokerOptions = {
          ...options.broker,
          tuning: { distilFrom: 1, ...options.broker?.tuning },
          get actors() {
            return { ...options.broker?.actors, ...faultsNow() };
          },
          membership: file,
          seed,
          transport: this.transports.of(name),
        };
        return launchBroker(own, this.platform(name, !adversary));
      },
    );
    return node;
  }
}

function remembering<Key, Value>(make: (key: Key) => Value): (key: Key) => Value {
  const made = new Map<Key, Value>();
  return (key) => (made.has(key) ? made : made.set(key, make(key))).get(key)!;
}

/** An adversary starts afresh in each epoch, with that epoch's committee. */
function oncePer<Key, Value>(keyNow: () => Key, make: (key: Key) => Value): () => Value {
  const valueOf = remembering(make);
  return () => valueOf(keyNow());
}

/** Starts a simulated cluster. Nothing happens until one of its `run` methods or `settle` lets time pass. */
export function simulate(options: SimulationOptions): Simulation {
  return new Simulation(options);
}
