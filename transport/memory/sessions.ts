import { randomBytes } from 'node:crypto';
import { Subject } from 'rxjs';
import { HASH_BYTES } from '../../protocol/bytes.js';
import { systemClock } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import { type Address, clusterIdOf } from '../../protocol/membership.js';
import { formatAddress } from '../addresses.js';
import { checkClientMessageSize } from '../peers.js';
import type { BrokerLink, BrokerLinkEvent, Gateway, LinkOptions, Packet, Session } from '../ports.js';
import { Refusals } from '../refusals.js';
import { addressInUse } from '../system-errors.js';
import { Pipe } from './pipe.js';

export interface SessionNetwork {
  readonly gateways: Map<string, MemoryGateway>;
  /** Links that have no session. */
  readonly waiting: Set<MemoryBrokerLink>;
}

interface OpenSession {
  readonly link: MemoryBrokerLink;
  readonly binding: Buffer;
  readonly toClient: Pipe;
  readonly toBroker: Pipe;
  end(): void;
}

export class MemoryGateway implements Gateway {
  readonly received$ = new Subject<readonly Packet[]>();
  readonly closed$ = new Subject<readonly Session[]>();
  readonly clusterId: Buffer;
  started = false;

  private readonly key: string;
  private readonly sessions = new Map<Session, OpenSession>();
  private lastSession = 0;
  private readonly arrived: Packet[] = [];

  constructor(
    private readonly network: SessionNetwork,
    address: Address,
    private readonly options: LinkOptions,
  ) {
    this.key = formatAddress(address);
    this.clusterId = clusterIdOf(options.membership);
    if (network.gateways.has(this.key)) throw addressInUse('UDP', address);
    network.gateways.set(this.key, this);
    setImmediate(() => {
      this.started = true;
      for (const link of [...network.waiting]) link.open();
    });
  }

  send(session: Session, bytes: Buffer): void {
    checkClientMessageSize(bytes);
    this.sessions.get(session)?.toClient.send(bytes);
  }

  bindingOf(session: Session): Buffer | undefined {
    return this.sessions.get(session)?.binding;
  }

  hostOf(session: Session): string | undefined {
    return this.sessions.has(session) ? 'this process' : undefined;
  }

  async close(): Promise<void> {
    if (this.network.gateways.get(this.key) === this) this.network.gateways.delete(this.key);
    for (const { link } of this.sessions.values()) link.lose();
    this.sessions.clear();
    this.received$.complete();
    this.closed$.complete();
  }

  accept(link: MemoryBrokerLink): OpenSession {
    const session = ++this.lastSession;
    const [own, theirs] = [this.options.metrics, link.options.metrics];
    const open: OpenSession = {
      link,
      binding: randomBytes(HASH_BYTES),
      toClient: new Pipe(LIMITS.sessionQueueBytes, own, theirs, (bytes) => {
        if (this.sessions.has(session)) link.events$.next({ type: 'received', bytes });
      }),
      toBroker: new Pipe(LIMITS.sessionQueueBytes, theirs, own, (bytes) => {
        if (!this.sessions.has(session) || this.arrived.push({ session, bytes }) > 1) return;
        setImmediate(() => this.received$.next(this.arrived.splice(0)));
      }),
      end: () => {
        this.sessions.delete(session);
        setImmediate(() => this.closed$.next([session]));
      },
    };
    this.sessions.set(session, open);
    return open;
  }
}

export class MemoryBrokerLink implements BrokerLink {
  readonly events$ = new Subject<BrokerLinkEvent>();

  private session?: OpenSession;
  private closed = false;

  constructor(
    private readonly network: SessionNetwork,
    private readonly broker: Address,
    readonly options: LinkOptions,
  ) {
    setImmediate(() => this.open());
  }

  send(bytes: Buffer): void {
    checkClientMessageSize(bytes);
    this.session?.toBroker.send(bytes);
  }

  async close(): Promise<void> {
    this.closed = true;
    this.network.waiting.delete(this);
    this.session?.end();
    this.session = undefined;
    this.events$.complete();
  }

  open(): void {
    if (this.closed) return;
    const gateway = this.network.gateways.get(formatAddress(this.broker));
    this.network.waiting.add(this);
    if (!gateway?.clusterId.equals(clusterIdOf(this.options.membership))) {
      const cause = gateway ? 'cluster' : 'unreachable';
      const refusals = new Refusals(this.options, systemClock);
      const refusal = refusals.dialled(this.broker, undefined, cause, 'nothing listens there');
      return this.options.onRefused?.(refusal);
    }
    if (!gateway.started) return;
    this.network.waiting.delete(this);
    this.session = gateway.accept(this);
    this.events$.next({ type: 'opened', binding: this.session.binding });
  }

  lose(): void {
    this.session = undefined;
    this.network.waiting.add(this);
  }
}
