import { Subject } from 'rxjs';
import { systemClock } from '../../protocol/clock.js';
import { realCrypto } from '../../protocol/crypto.js';
import { LIMITS } from '../../protocol/limits.js';
import { type Address, clusterIdOf } from '../../protocol/membership.js';
import { formatAddress } from '../addresses.js';
import { checkFrameSize, memberOf } from '../peers.js';
import type { Frame, LinkOptions, Links, Peer, Refusal } from '../ports.js';
import { Refusals } from '../refusals.js';
import { addressInUse } from '../system-errors.js';
import { Pipe } from './pipe.js';

/** A node among those in `network`. As on sockets, it dials the servers before it. */
export class MemoryLinks implements Links {
  readonly received$ = new Subject<Frame>();
  readonly connected$ = new Subject<Peer>();

  private readonly signingKey: Buffer;
  private readonly clusterId: Buffer;
  private readonly dialled: readonly Address[];
  private readonly listensAt?: string;
  private readonly refusals: Refusals;
  private readonly linked = new Map<Peer, { readonly node: MemoryLinks; readonly pipe: Pipe }>();
  private readonly restsUntilMs = new Map<Peer, number>();
  private lastGuest = 0;
  private started = false;

  constructor(
    private readonly network: Set<MemoryLinks>,
    seed: Buffer,
    private readonly options: LinkOptions,
  ) {
    const { membership } = options;
    this.signingKey = realCrypto.signer(seed).signingKey;
    this.clusterId = clusterIdOf(membership);
    this.refusals = new Refusals(options, systemClock);
    const self = memberOf(membership, this.signingKey) ?? Infinity;
    this.dialled = membership.servers.slice(0, self).map((server) => server.address);
    if (self < membership.servers.length) {
      const { address } = membership.servers[self];
      if (this.listenerAt(address)) throw addressInUse('TCP', address);
      this.listensAt = formatAddress(address);
    }
    network.add(this);
    setImmediate(() => {
      this.started = true;
      for (const node of this.listensAt ? network : [this]) if (node.started) node.dial();
    });
  }

  send(to: Peer, bytes: Buffer): void {
    checkFrameSize(bytes);
    this.linked.get(to)?.pipe.send(bytes);
  }

  rest(peer: Peer, durationMs: number): void {
    if (peer < 0 && !this.linked.has(peer)) return;
    this.restsUntilMs.set(peer, Math.max(this.restsUntilMs.get(peer) ?? 0, systemClock.now() + durationMs));
  }

  isLinked(peer: Peer): boolean {
    return this.linked.has(peer);
  }

  async close(): Promise<void> {
    this.network.delete(this);
    for (const { node } of this.linked.values()) this.unlink(node);
    this.restsUntilMs.clear();
    this.received$.complete();
    this.connected$.complete();
  }

  private listenerAt(address: Address): MemoryLinks | undefined {
    return [...this.network].find((node) => node.listensAt === formatAddress(address));
  }

  private dial(): void {
    this.dialled.forEach((address, server) => {
      if (this.linked.has(server) || !this.network.has(this)) return;
      const node = this.listenerAt(address);
      if (!node) return this.refuse(server, 'unreachable');
      if (!node.started) return;
      if (!node.signingKey.equals(this.options.membership.servers[server].signingKey)) {
        return this.refuse(server, 'key');
      }
      if (!node.clusterId.equals(this.clusterId)) return this.refuse(server, 'cluster');
      const self = memberOf(node.options.membership, this.signingKey) ?? --node.lastGuest;
      const older = node.linked.get(self)?.node;
      if (older) node.unlink(older);
      this.refusals.linked(server);
      this.link(server, node, self);
      node.link(self, this, server);
      this.connected$.next(server);
      node.connected$.next(self);
    });
  }

  private refuse(server: Peer, cause: Refusal['cause']): void {
    const refusal = this.refusals.dialled(this.dialled[server], server, cause, 'nothing listens there');
    this.options.onRefused?.(refusal);
  }

  private link(peer: Peer, node: MemoryLinks, knownAs: Peer): void {
    const limitBytes = peer < 0 ? LIMITS.guestQueueBytes : LIMITS.memberQueueBytes;
    const pipe = new Pipe(
      limitBytes,
      this.options.metrics,
      node.options.metrics,
      (bytes) => node.received$.next({ from: knownAs, bytes }),
      () => (node.restsUntilMs.get(knownAs) ?? 0) - systemClock.now(),
    );
    this.linked.set(peer, { node, pipe });
  }

  private unlink(other: MemoryLinks): void {
    this.forget(other);
    other.forget(this);
  }

  private forget(other: MemoryLinks): void {
    for (const [peer, { node }] of this.linked) {
      if (node !== other) continue;
      this.linked.delete(peer);
      if (peer < 0) this.restsUntilMs.delete(peer);
    }
  }
}
