import { Subject } from 'rxjs';
import { ownCopy } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { clusterIdOf, type Membership } from '../../protocol/membership.js';
import { noMetrics } from '../../protocol/observability.js';
import { hostOf } from '../addresses.js';
import { checkClientMessageSize, FIRST_VERSION, servesVersion } from '../peers.js';
import type { LinkOptions, Packet, Session } from '../ports.js';
import { Refusals } from '../refusals.js';
import { Account, SESSIONS, SOCKET_WEIGHT } from '../account.js';
import { SessionBounds } from '../session-bounds.js';
import { Channel, SWEEP_EVERY_MS } from './channel.js';
import {
  decodeDatagram,
  encodeCookie,
  encodeRefusal,
  encodeReset,
  encodeWelcome,
  type Hello,
  type Ids,
} from './datagrams.js';
import { Admission } from './admission.js';
import { Endpoint, type EndpointOwner, type Io } from './endpoint.js';
import { Path } from './path.js';
import { deriveKeys, type KeyPair, keyPairFrom, seal } from './session-keys.js';
import type { Timed } from './timer-wheel.js';

/** What is kept of a hello until its turn comes. */
type Waiting = Pick<Hello, 'clientId' | 'nonce' | 'clientKey' | 'version'>;

/** A broker's table of sessions. It does no I/O of its own. */
export class BrokerSide implements EndpointOwner, Timed {
  readonly received$ = new Subject<readonly Packet[]>();
  readonly closed$ = new Subject<readonly Session[]>();
  alarmSlot = Infinity;

  private readonly endpoint: Endpoint;
  private readonly admission: Admission;
  private readonly refusals: Refusals;
  private readonly clusterId: Buffer;
  /** Lasts as long as the process. Sessions keep no secrets, so there is no past to protect. */
  private readonly keyPair: KeyPair;
  private readonly bySession = new Map<Session, Channel>();
  private readonly byBrokerId = new Map<number, Channel>();
  private readonly paths = new Map<string, Path>();
  private readonly ofFirstVersion = new Set<Channel>();
  private membership: Membership;
  private lastSession = 0;
  private arrived: Packet[] = [];
  private ended: Session[] = [];

  constructor(
    io: Io,
    options: LinkOptions,
    private readonly bounds: SessionBounds = new SessionBounds(io),
  ) {
    this.endpoint = new Endpoint(io, options.metrics ?? noMetrics, this);
    this.admission = new Admission(io);
    this.refusals = new Refusals(options, io);
    this.membership = options.membership;
    this.clusterId = clusterIdOf(options.membership);
    this.keyPair = keyPairFrom(io.random(32));
  }

  send(session: Session, bytes: Buffer): void {
    checkClientMessageSize(bytes);
    this.bySession.get(session)?.send(bytes);
  }

  bindingOf(session: Session): Buffer | undefined {
    return this.bySession.get(session)?.keys.binding;
  }

  hostOf(session: Session): string | undefined {
    return this.bySession.get(session)?.path.host;
  }

  follow(membership: Membership): void {
    this.membership = membership;
    if (servesVersion(membership, FIRST_VERSION)) return;
    for (const channel of this.ofFirstVersion) {
      this.endpoint.transmit(encodeReset(channel), channel.path.ip, channel.path.port);
      this.end(channel);
    }
    this.endpoint.wake();
  }

  /** Takes any bytes. An unproven address gets one reply, never longer than what it sent. */
  receive(bytes: Buffer, ip: string, port: number): void {
    const { endpoint } = this;
    endpoint.noteReceived(bytes);
    const datagram = decodeDatagram(bytes);
    if (datagram?.type === 'segment') {
      const channel = this.find(datagram, ip, port);
      if (channel) channel.receive(datagram, bytes);
      else endpoint.transmit(encodeReset(datagram), ip, port);
    } else if (datagram?.type === 'hello') {
      const answer = this.answer(datagram, ip, port);
      if (answer) endpoint.transmit(answer, ip, port);
    } else if (datagram?.type === 'reset') {
      const channel = this.find(datagram, ip, port);
      if (channel) this.end(channel);
    } else {
      endpoint.metrics.refuse('datagram_malformed');
    }
  }

  close(): void {
    this.endpoint.close();
    this.bounds.close();
    this.bySession.clear();
    this.byBrokerId.clear();
    this.received$.complete();
    this.closed$.complete();
  }

  onMessage(channel: Channel, bytes: Buffer): void {
    this.arrived.push({ session: channel.serial, bytes });
  }

  onTurnEnd(): void {
    const { arrived, ended } = this;
    if (arrived.length > 0) {
      this.arrived = [];
      this.received$.next(arrived);
    }
    if (ended.length > 0) {
      this.ended = [];
      this.closed$.next(ended);
    }
  }

  onAlarm(nowMs: number): void {
    for (const channel of this.bySession.values()) {
      if (channel.hasFailed(nowMs) || nowMs - channel.heardAtMs > LIMITS.sessionIdleMs) this.end(channel);
    }
    if (this.bySession.size > 0) this.endpoint.wheel.set(this, nowMs + SWEEP_EVERY_MS);
  }

  /** A session stays at the address that proved itself; a client that moved opens a new one. */
  private find({ clientId, brokerId }: Ids, ip: string, port: number): Channel | undefined {
    const channel = this.byBrokerId.get(brokerId);
    if (channel?.clientId !== clientId) return undefined;
    return channel.path.port === port && channel.path.ip === ip ? channel : undefined;
  }

  private answer(hello: Hello, ip: string, port: number): Buffer | undefined {
    const { admission } = this;
    const { clientId, version } = hello;
    const isServed = servesVersion(this.membership, version);
    if (!isServed || !hello.clusterId.equals(this.clusterId)) {
      const cause = isServed ? 'cluster' : 'version';
      this.refusals.turnedAway(ip, cause, String(version));
      return encodeRefusal(hello, cause);
    }
    if (!admission.hasValidCookie(hello, ip, port))
      return encodeCookie(hello, admission.cookie(hello, ip, port));

    const brokerId = admission.brokerId(hello, ip, port);
    const channel = this.find({ clientId, brokerId }, ip, port);
    if (channel) return this.welcome(hello, channel);
    if (this.byBrokerId.has(brokerId) || admission.isSpent(brokerId)) return encodeRefusal(hello, 'taken');
    this.queue(
      { clientId, version, nonce: hello.nonce, clientKey: ownCopy(hello.clientKey) },
      brokerId,
      ip,
      port,
    );
    return undefined;
  }

  private queue(hello: Waiting, brokerId: number, ip: string, port: number): void {
    const isQueued = this.bounds.queue(brokerId, ip, port, () => {
      // Its next hello is told why.
      if (!servesVersion(this.membership, hello.version)) return;
      const opened = this.open(hello, brokerId, ip, port);
      this.bounds.tidy(ip);
      this.endpoint.transmit(opened ? this.welcome(hello, opened) : encodeRefusal(hello, 'full'), ip, port);
    });
    if (!isQueued) this.endpoint.metrics.refuse('session_open_rate');
  }

  private welcome({ clientId, nonce }: Waiting, { brokerId, serial, keys }: Channel): Buffer {
    const welcome = encodeWelcome({ clientId, nonce, brokerId, serial, brokerKey: this.keyPair.publicKey });
    return seal(welcome, keys.sendKey);
  }

  private open(hello: Waiting, brokerId: number, ip: string, port: number): Channel | undefined {
    const { endpoint } = this;
    const path =
      this.paths.get(`${ip} ${port}`) ??
      new Path(endpoint, new Account(this.bounds.accountOf(ip), SOCKET_WEIGHT), ip, port, hostOf(ip));
    if (!path.account.take(SESSIONS, 1)) return void endpoint.metrics.refuse('too_many_sessions');
    const keys = deriveKeys('broker', this.keyPair, hello.clientKey, this.clusterId, ++this.lastSession);
    if (!keys) {
      path.account.give(SESSIONS, 1);
      return void endpoint.metrics.refuse('datagram_malformed');
    }
    const channel = new Channel(this, path, keys, hello.clientId, brokerId, this.lastSession);
    this.admission.spend(brokerId);
    this.paths.set(`${ip} ${port}`, path);
    this.bySession.set(channel.serial, channel);
    this.byBrokerId.set(brokerId, channel);
    if (hello.version === FIRST_VERSION) this.ofFirstVersion.add(channel);
    endpoint.wheel.set(this, endpoint.io.now() + SWEEP_EVERY_MS);
    return channel;
  }

  private end(channel: Channel): void {
    const { account, ip, port } = channel.path;
    channel.close();
    account.give(SESSIONS, 1);
    if (account.held[SESSIONS] === 0) this.paths.delete(`${ip} ${port}`);
    this.bounds.tidy(ip);
    this.bySession.delete(channel.serial);
    this.byBrokerId.delete(channel.brokerId);
    this.ofFirstVersion.delete(channel);
    this.ended.push(channel.serial);
  }
}
