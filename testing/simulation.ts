import type { Observable } from 'rxjs';
import { type TraceEvent, Tracer } from '../actors/runtime/tracer.js';
import { versionedName } from '../nodes/applications.js';
import { type Broker } from '../nodes/broker.js';
import { approvalText, gatherApprovals } from '../nodes/changes/approval.js';
import { makeProposal, proposalText } from '../nodes/changes/proposal.js';
import { submitProposal } from '../nodes/changes/submit.js';
import { type ClientOptions, launchClient } from '../nodes/client.js';
import { serverMember } from '../nodes/new-cluster.js';
import { launchReader, type Reader } from '../nodes/reader.js';
import { type Server } from '../nodes/server.js';
import { bftsmart } from '../ordering-bftsmart/index.js';
import { SEED_BYTES } from '../protocol/crypto.js';
import type { DeliveredBatch } from '../protocol/delivered-batch.js';
import type { ChopChopError } from '../protocol/errors.js';
import { epochNumberOf, type Membership } from '../protocol/membership.js';
import { type Receipt, receiptJudge } from '../protocol/receipt.js';
import { publicKeyOf } from '../protocol/sign-up.js';
import type { ClientAdversary, Leak } from './adversary.js';
import { SimulatedClient } from './simulated-client.js';
import type { SimulatedNode } from './simulated-node.js';
import { Disk } from './world/disk.js';
import { simulatedKeys } from './world/keys.js';
import type { Network } from './world/network.js';

import type { SimulatedChange, SimulationOptions } from './simulation-options.js';
import { remembering } from './remembering.js';
import { Stage } from './stage.js';
import { simulatedBroker } from './simulated-broker.js';
import { SimulatedServers } from './simulated-servers.js';

export type { SimulatedChange, SimulationOptions };

const PATIENCE_MS = 600_000;

/** A whole cluster of production actors on virtual time, checked for safety as it runs. */
export class Simulation {
  /** As the last finished `change` left it. */
  membership: Membership;
  /** The cluster file with which a node of that name starts. By default the first, or the one that added it. */
  readonly clusterFiles: Map<string, Membership>;
  readonly network: Network;
  /** Every server that there has been, in the order of their making, which gives their names. */
  readonly servers: SimulatedNode<Server>[];
  readonly brokers: readonly SimulatedNode<Broker>[];
  readonly clients: SimulatedClient[] = [];
  readonly trace$: Observable<TraceEvent>;
  /** Everything that `trace$` has given so far. */
  readonly events: TraceEvent[] = [];
  /** Each height once, as the first correct server applies it. */
  readonly deliveries$: Observable<DeliveredBatch>;
  private readonly stage: Stage;
  private readonly roster: SimulatedServers;
  private readonly readers: Reader[] = [];
  private readonly judgeOf = remembering((membership: Membership) =>
    receiptJudge(membership, this.stage.crypto),
  );
  private readonly stopping = new AbortController();

  constructor(private readonly options: SimulationOptions) {
    const { ordering = bftsmart(), servers = 4, brokers = 2 } = options;
    const tracer = new Tracer();
    this.trace$ = tracer.trace$;
    this.trace$.subscribe((event) => this.events.push(event));
    const stage = (this.stage = new Stage(options, options.trace === false ? undefined : tracer));
    [this.network, this.clusterFiles] = [stage.network, stage.clusterFiles];
    this.deliveries$ = stage.checker.deliveries$.asObservable();
    const firstApplication = options.application?.(0);
    const keys = simulatedKeys(stage.world, stage.crypto, {
      ...options,
      servers,
      brokers,
      ordering: ordering.name,
      app: versionedName(options.app ?? 'log', firstApplication ?? {}),
    });
    this.membership = keys.membership;
    this.roster = new SimulatedServers(stage, () => this.membership, ordering, firstApplication);
    this.servers = this.roster.nodes;
    for (const secret of keys.serverSeeds)
      this.roster.add(secret, options.faultyServers?.[this.servers.length]);
    this.brokers = keys.brokerSeeds.map((secret, index) =>
      simulatedBroker(stage, keys.membership, index, secret),
    );
    for (const node of this.nodes) node.start();
  }

  /** Virtual milliseconds since the start. */
  get nowMs(): number {
    return this.stage.world.now();
  }

  /** The servers of `membership`, in its order. */
  get members(): SimulatedNode<Server>[] {
    return this.membership.servers.map((member) => this.servers[this.roster.placeOf(member)]);
  }

  /** A counter or a cause of refusal, summed over all nodes. */
  count(name: string): number {
    return this.stage.count(name);
  }

  /** Whether a receipt verifies with `membership`. */
  verifies(receipt: Receipt): boolean {
    return !this.judgeOf(this.membership)(receipt);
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
    const seed = this.stage.world.random.fork(name).bytes(SEED_BYTES);
    const [{ membership }, { checker }] = [this, this.stage];
    const means = this.stage.means(seed, membership);
    const addresses = brokers?.map((broker) => membership.brokers[broker].address);
    const client = new SimulatedClient({
      name,
      checker,
      publicKey: publicKeyOf(means.signer),
      isCorrect: !adversary,
      disk: new Disk(this.stage.world, name),
      isGenuine: (receipt, known) => !this.judgeOf(known)(receipt),
      launch: (journal, signal) => {
        const own = { identity: { seed, journal }, signal, brokers: addresses, actors: adversary?.(means) };
        return launchClient(
          {
            ...own,
            wiring,
            membership: this.clusterFiles.get(name) ?? membership,
            transport: this.stage.transports.of(name),
          },
          this.stage.platform(name, !adversary),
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
    const options = { membership: this.membership, transport: this.stage.transports.of(name) };
    const reader = await launchReader(options, {
      ...this.stage.world.environment(name),
      crypto: this.stage.crypto,
    });
    this.readers.push(reader);
    return reader;
  }

  /**
   * Makes and starts the newcomers, gives every server the next code, and submits a change with all operators'
   * approval. It finishes only while time passes, so wait for it with `wait`. A refusal changes nothing else.
   */
  async change(change: SimulatedChange): Promise<Membership> {
    const [{ membership }, { world, crypto }] = [this, this.stage];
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
      text: approvalText(proposal, crypto.signer(this.roster.seeds[this.roster.placeOf(member)])),
    }));
    if (application) this.roster.versions.unshift(application);
    if (ordering) this.roster.backends.unshift(ordering);
    seeds.forEach((seed, i) => this.roster.add(seed, faultyServers[i], proposalText(proposal)).start());

    const outreach = {
      ...world.environment('operator'),
      crypto,
      transport: this.stage.transports.of('operator'),
    };
    const quorum = gatherApprovals(proposal, approvals, crypto);
    for (let tries = change.tries ?? 1; ;) {
      try {
        return (this.membership = await submitProposal(proposal, quorum, outreach, this.stopping));
      } catch (error) {
        if (--tries <= 0 || (error as ChopChopError).code !== 'UNAVAILABLE') throw error;
      }
    }
  }

  /** What an attacker has who steals the key of every server that a change has removed, and the network to use it on. */
  leakRetiredKeys(): Leak {
    const { membership, members, servers, roster, stage } = this;
    const seeds = roster.seeds.filter((_, place) => !members.includes(servers[place]));
    const { crypto, transports } = stage;
    return { membership, seeds, crypto, transportOf: (name) => transports.of(name) };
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
          !status ||
          !isInEpoch(running!) ||
          status.height < this.stage.checker.height ||
          status.clients < ids()
        );
      });
    if (!(await this.run(() => waiting().length === 0 && lagging().length === 0, limitMs))) {
      const names = [...waiting(), ...lagging()].map(({ name }) => name).join(', ');
      throw this.failure(`validity: after ${limitMs} ms, still not done: ${names}`);
    }
    for (const { name, running } of active(this.members)) {
      this.stage.checker.checkDensity(name, running!.status().clients, this.clients.length);
    }
    // Subscribers hear of a delivery only once it is on disk.
    await this.runFor(2 * Math.max(...this.servers.map(({ disk }) => disk.flushMs[1])));
  }

  /** Mends the network and restarts every node that is down, unless it was switched off. */
  heal(): void {
    this.network.heal();
    for (const node of this.nodes) node.start();
  }

  /** Call it in the end, whatever happened: nact holds on to running actors. */
  async stop(): Promise<void> {
    this.stopping.abort();
    await this.stage.world.runFor(0);
    for (const node of this.nodes) node.crash();
    await Promise.all(this.readers.map((reader) => reader.close()));
  }

  private get nodes(): Pick<SimulatedNode<Server>, 'start' | 'crash'>[] {
    return [...this.servers, ...this.brokers, ...this.clients];
  }

  private async run(condition: () => boolean, limitMs: number): Promise<boolean> {
    const held = await this.stage.world.runUntil(
      () => this.stage.checker.violation !== undefined || condition(),
      limitMs,
    );
    if (this.stage.checker.violation) throw this.failure(this.stage.checker.violation);
    return held;
  }

  private failure(what: string): Error {
    return new Error(`Seed ${this.options.seed}, at ${this.nowMs} ms: ${what}`);
  }
}

/** Starts a simulated cluster. Nothing happens until one of its `run` methods or `settle` lets time pass. */
export function simulate(options: SimulationOptions): Simulation {
  return new Simulation(options);
}
