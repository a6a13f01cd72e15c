import { Subject } from 'rxjs';
import type { Ordering, OrderingBackend } from '../../actors/ordering/port.js';
import { Runtime } from '../../actors/runtime/runtime.js';
import { EMPTY, hash } from '../../protocol/bytes.js';
import { Committee } from '../../protocol/committee.js';
import { type Crypto, SEED_BYTES, type Signer } from '../../protocol/crypto.js';
import { asError, invariant } from '../../protocol/errors.js';
import { noMetrics } from '../../protocol/observability.js';
import type { Store } from '../../storage/store.js';
import type { Frame } from '../../transport/ports.js';
import { cheapCrypto } from '../world/cheap-crypto.js';
import { Disk } from '../world/disk.js';
import { Network } from '../world/network.js';
import { World } from '../world/world.js';
import { nameOf, OrderingChecker, OrderingViolation } from './checker.js';
import { type OrderingMessage, readMessage } from './dialects.js';

export interface OrderingClusterOptions {
  readonly backend: OrderingBackend;
  readonly servers?: number;
  readonly seed?: number;
  /** Byzantine servers, by index. Nothing that they do is checked. */
  readonly faulty?: Readonly<Record<number, OrderingBackend>>;
  /** Whether every server's first start is with `mayHaveLostVotes`. */
  readonly startsBlank?: boolean;
  readonly crypto?: Crypto;
}

export interface Transmission {
  readonly from: number;
  readonly to: number;
  readonly bytes: Buffer;
  /** Undefined for a backend of one's own. */
  readonly message: OrderingMessage | undefined;
}

interface Life {
  readonly runtime: Runtime;
  readonly store: Store;
  readonly ordering: Ordering;
  readonly received: Subject<Frame>;
  readonly connected: Subject<number>;
}

const CLUSTER_ID = hash(Buffer.from('ordering simulation'));
/** A disk without it has no record of an earlier life. */
const OWNER_KEY = 'owner';
const DEFAULT_DEADLINE_MS = 120_000;

/** Bare ordering backends on virtual time, with the checker on. A payload that starts with `invalid` is so. */
export class OrderingCluster {
  readonly world: World;
  readonly network: Network;
  readonly committee: Committee;
  readonly signers: readonly Signer[];
  readonly checker: OrderingChecker;
  readonly sent$ = new Subject<Transmission>();
  readonly decided$ = new Subject<{ readonly server: number; readonly index: number }>();
  /** The highest slot that each server has announced or jumped to. */
  readonly heights: number[];
  private extraDelayMs: (transmission: Transmission) => number = () => 0;
  private readonly lives: (Life | undefined)[] = [];
  private readonly disks: Disk[];
  private readonly submitted = new Set<string>();
  private readonly settled = new Set<string>();
  private readonly counters = new Map<string, number>();
  private failure: Error | undefined;

  constructor(private readonly options: OrderingClusterOptions) {
    const { servers = 4, seed = 1, crypto = cheapCrypto, startsBlank = false } = options;
    this.world = new World(seed);
    this.network = new Network(this.world);
    this.network.latencyMs = () => this.world.random.between(8, 12);
    this.signers = Array.from({ length: servers }, () => crypto.signer(this.world.random.bytes(SEED_BYTES)));
    this.committee = new Committee(CLUSTER_ID, this.signers, crypto);
    this.checker = new OrderingChecker((payload) => isValid(payload) && this.submitted.has(nameOf(payload)));
    this.heights = this.signers.map(() => 0);
    this.disks = this.committee.indexes.map((server) => new Disk(this.world, `${server}`));
    for (const server of this.committee.indexes) {
      if (!startsBlank) this.disks[server].durable.set(OWNER_KEY, EMPTY);
      this.start(server);
    }
  }

  get nowMs(): number {
    return this.world.now();
  }

  /** The servers that are up. */
  get running(): number[] {
    return this.committee.indexes.filter((server) => this.lives[server]);
  }

  /** The servers that are up and not Byzantine. */
  get correct(): number[] {
    return this.running.filter((server) => !this.options.faulty?.[server]);
  }

  ordering(server: number): Ordering {
    return this.lifeOf(server).ordering;
  }

  store(server: number): Store {
    return this.lifeOf(server).store;
  }

  /** A counter or a cause of refusal, summed over all servers. */
  counted(name: string): number {
    return this.counters.get(name) ?? 0;
  }

  submit(payload: string | Buffer, at: readonly number[] = this.running, source = this.committee.size): void {
    const bytes = Buffer.from(payload);
    this.submitted.add(nameOf(bytes));
    for (const server of at) this.lives[server]?.ordering.submit(bytes, source);
  }

  /** From now on `isSettled` is true of the payload. */
  settle(payload: string): void {
    this.settled.add(nameOf(Buffer.from(payload)));
  }

  /** Holds frames back before the network takes them, in place of any earlier `delay` or `drop`. */
  delay(extraDelayMs: (transmission: Transmission) => number): void {
    this.extraDelayMs = extraDelayMs;
  }

  drop(isLost: (transmission: Transmission) => boolean): void {
    this.delay((transmission) => (isLost(transmission) ? Infinity : 0));
  }

  heal(): void {
    this.delay(() => 0);
    this.network.heal();
  }

  /** Hands a server bytes as if a peer had sent them. */
  inject(from: number, to: number, bytes: Buffer): void {
    this.lives[to]?.received.next({ from, bytes });
  }

  /** Stops a server at once; what it has not flushed may be lost. */
  crash(server: number): void {
    const life = this.lives[server];
    if (!life) return;
    this.lives[server] = undefined;
    life.runtime.stop();
    this.disks[server].crash();
  }

  restart(server: number): void {
    this.crash(server);
    this.start(server);
  }

  /** Restarts a server on an empty disk. */
  wipe(server: number): void {
    this.crash(server);
    this.disks[server].wipe();
    this.heights[server] = 0;
    this.start(server);
  }

  /** What an owner's state transfer does. */
  jump(server: number, index: number, snapshot: Buffer): void {
    this.heights[server] = Math.max(this.heights[server], index);
    this.ordering(server).jump(index, snapshot);
  }

  hasDecided(server: number, payload: string | Buffer): boolean {
    return (this.checker.slotOf(Buffer.from(payload)) ?? Infinity) <= this.heights[server];
  }

  async run(durationMs: number): Promise<void> {
    await this.runUntil(() => false, durationMs);
  }

  /** Returns how long it took. */
  async until(what: string, isDone: () => boolean, withinMs = DEFAULT_DEADLINE_MS): Promise<number> {
    const startMs = this.nowMs;
    if (await this.runUntil(isDone, withinMs)) return this.nowMs - startMs;
    const views = this.running.map((server) => this.ordering(server).status().view);
    throw new OrderingViolation(
      'liveness',
      `waited ${withinMs} ms for ${what}; servers ${this.running} are in views ${views}, and all at slots ${this.heights}`,
    );
  }

  /** Waits until every correct server that is up has decided the payloads, and returns how long it took. */
  untilDecided(
    payloads: readonly (string | Buffer)[],
    withinMs?: number,
    at = this.correct,
  ): Promise<number> {
    let found = 0;
    const isDone = (): boolean => {
      while (found < payloads.length && at.every((server) => this.hasDecided(server, payloads[found])))
        found++;
      return found === payloads.length;
    };
    return this.until(`${payloads.length} payloads to be decided`, isDone, withinMs);
  }

  /** Submits at every running server and waits for the decision. */
  order(...payloads: (string | Buffer)[]): Promise<number> {
    for (const payload of payloads) this.submit(payload);
    return this.untilDecided(payloads);
  }

  stop(): void {
    for (const server of this.running) this.crash(server);
  }

  private async runUntil(isDone: () => boolean, withinMs: number): Promise<boolean> {
    const isReached = await this.world.runUntil(() => this.failure !== undefined || isDone(), withinMs);
    if (this.failure) throw this.failure;
    return isReached;
  }

  private lifeOf(server: number): Life {
    const life = this.lives[server];
    invariant(life, `server ${server} is up`);
    return life;
  }

  private start(me: number): void {
    const { world } = this;
    const count = (name: string, amount = 1): void =>
      void this.counters.set(name, this.counted(name) + amount);
    const metrics = { ...noMetrics, count, refuse: count };
    const runtime = new Runtime(`server-${me}`, world.environment(`${me}`, { metrics }));
    void runtime.ended.then((error) => (this.failure ??= error));
    const [received, connected, store] = [new Subject<Frame>(), new Subject<number>(), this.disks[me].open()];
    const mayHaveLostVotes = !store.has(OWNER_KEY);
    if (mayHaveLostVotes) store.put(OWNER_KEY, EMPTY);
    const ordering = (this.options.faulty?.[me] ?? this.options.backend).start(runtime, {
      committee: new Committee(CLUSTER_ID, this.signers, this.committee.crypto),
      me,
      signer: this.signers[me],
      store,
      mayHaveLostVotes,
      received$: received,
      connected$: connected,
      send: (to, bytes) => this.lives[me]?.runtime === runtime && this.transmit(me, to, bytes),
      isValid,
      isSettled: (payload) => this.settled.size > 0 && this.settled.has(nameOf(payload)),
    });
    this.lives[me] = { runtime, store, ordering, received, connected };
    runtime.drain(ordering.decided$, (index) => this.announced(me, index));
    const isRestart = world.now() > 0;
    for (const peer of isRestart ? this.running.filter((server) => server !== me) : []) {
      world.after(world.random.between(5, 50), () => {
        this.lives[peer]?.connected.next(me);
        connected.next(peer);
      });
    }
  }

  private announced(server: number, index: number): void {
    if (this.options.faulty?.[server]) return;
    while (this.heights[server] < index) {
      const next = ++this.heights[server];
      this.check(() => this.checker.decided(server, next, this.ordering(server).read(next)));
    }
    this.decided$.next({ server, index });
  }

  private transmit(from: number, receivers: readonly number[], bytes: Buffer): void {
    const message = readMessage(this.options.backend.name, bytes);
    if (!this.options.faulty?.[from]) this.check(() => this.checker.sent(from, message));
    for (const to of receivers) {
      invariant(to !== from && this.committee.isServer(to), 'a backend sends only to other servers');
      const transmission = { from, to, bytes, message };
      const carry = (): void =>
        this.network.carry(`${from}`, `${to}`, bytes, (carried) => this.inject(from, to, carried));
      const delayMs = this.extraDelayMs(transmission);
      if (delayMs === 0) carry();
      else if (delayMs < Infinity) this.world.after(delayMs, carry);
      this.sent$.next(transmission);
    }
  }

  private check(property: () => void): void {
    try {
      property();
    } catch (error) {
      this.failure ??= asError(error);
    }
  }
}

function isValid(payload: Buffer): boolean {
  return payload.toString('latin1', 0, 'invalid'.length) !== 'invalid';
}

/** Runs a scenario on a fresh cluster and stops the cluster, however the scenario ends. */
export async function withOrderingCluster<T>(
  options: OrderingClusterOptions,
  scenario: (cluster: OrderingCluster) => Promise<T>,
): Promise<T> {
  const cluster = new OrderingCluster(options);
  try {
    return await scenario(cluster);
  } finally {
    cluster.stop();
  }
}
