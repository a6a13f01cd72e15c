import { Subject } from 'rxjs';
import { type Address, clusterIdOf } from '../../protocol/membership.js';
import { type Logger, noLogger, noMetrics } from '../../protocol/observability.js';
import { checkClientMessageSize, PROTOCOL_VERSION } from '../peers.js';
import type { BrokerLinkEvent, LinkOptions, Refusal } from '../ports.js';
import { Queue } from '../queue.js';
import { Refusals } from '../refusals.js';
import { Account } from '../account.js';
import { Channel, SWEEP_EVERY_MS } from './channel.js';
import { COOKIE_BYTES, type Datagram, decodeDatagram, encodeHello, encodeReset } from './datagrams.js';
import { Endpoint, type EndpointOwner, type Io } from './endpoint.js';
import { Path } from './path.js';
import { deriveKeys, isSealed, type KeyPair, keyPairFrom } from './session-keys.js';
import type { Timed } from './timer-wheel.js';

/** Further links wait, so that thousands of them open at the broker's pace. */
const HANDSHAKES_AT_ONCE = 64;
const UNREACHABLE_AFTER_MS = 1000;
/**
 * A NAT or firewall may hold a stale entry for a socket, which retries keep alive. So a socket that hears nothing for
 * longer than any round trip is replaced. The wait doubles, since a new socket loses its place in a busy broker's line.
 */
const [LEAST_STALE_MS, MOST_STALE_MS] = [4000, 16_000];
/** A link that reopens more often than this waits, so that a broker cannot make it spin. */
const [REOPEN_EVERY_MS, REOPEN_BURST] = [1000, 4];
/** Each welcome costs a key exchange, and each refusal a report. A few may answer earlier hellos. */
const ANSWERS_PER_HELLO = 4;
const NO_COOKIE = Buffer.alloc(COOKIE_BYTES);

interface Handshake extends Timed {
  readonly nonce: number;
  readonly keyPair: KeyPair;
  cookie: Buffer;
  tries: number;
  answersLeft: number;
  sentAtMs: number;
  dueAtMs: number;
}

/** One client's link: waiting, shaking hands, or open. */
export class ClientLink {
  readonly events$ = new Subject<BrokerLinkEvent>();
  clientId?: number;
  handshake?: Handshake;
  channel?: Channel;
  closed = false;
  /** When its reopenings so far would have ended, had they been evenly spaced. */
  pacedUntilMs = -Infinity;

  constructor(
    readonly refusals: Refusals,
    readonly onRefused?: LinkOptions['onRefused'],
  ) {}

  send(bytes: Buffer): void {
    checkClientMessageSize(bytes);
    this.channel?.send(bytes);
  }
}

/** The links of any number of clients to one broker, through one socket. It does no I/O of its own. */
export class ClientSide implements EndpointOwner, Timed {
  alarmSlot = Infinity;
  /** The code of the error that keeps hellos from leaving, if one does. */
  obstacle?: string;

  private readonly endpoint: Endpoint;
  private readonly path: Path;
  private readonly refusalsByLog = new WeakMap<Logger, Refusals>();
  private readonly clusterId: Buffer;
  private readonly links = new Map<number, ClientLink>();
  private readonly waiting = new Queue<ClientLink>();
  private handshakes = 0;
  private unansweredSinceMs = Infinity;
  /** The first hello since any link last heard from the broker, or the socket was replaced. */
  private deafSinceMs = Infinity;
  private staleMs = LEAST_STALE_MS;

  /** `onSilence` is the cue to look the broker's name up again, and with `isStale` to bind a new socket. */
  constructor(
    private readonly io: Io,
    private readonly broker: Address,
    private readonly options: LinkOptions,
    private readonly onSilence: (isStale: boolean) => void = () => {},
  ) {
    this.endpoint = new Endpoint(io, options.metrics ?? noMetrics, this);
    this.path = new Path(this.endpoint, new Account(), '', broker.port);
    this.clusterId = clusterIdOf(options.membership);
  }

  /** Until the first call, datagrams go to the empty address. */
  moveTo(ip: string): void {
    if (ip === this.path.ip) return;
    this.path.ip = ip;
    for (const link of this.links.values()) this.sendHello(link, 0);
  }

  add(onRefused?: LinkOptions['onRefused'], log: Logger = this.options.log ?? noLogger): ClientLink {
    if (!this.refusalsByLog.has(log))
      this.refusalsByLog.set(log, new Refusals({ ...this.options, log }, this.io));
    const link = new ClientLink(this.refusalsByLog.get(log)!, onRefused);
    this.waiting.push(link);
    this.endpoint.wake();
    return link;
  }

  remove(link: ClientLink): void {
    if (link.channel) this.transmit(encodeReset(link.channel));
    this.forget(link);
    link.closed = true;
    link.events$.complete();
  }

  close(): void {
    this.endpoint.close();
  }

  /** Takes any bytes from any address: the ids and the tag decide what counts. */
  receive(bytes: Buffer): void {
    this.endpoint.noteReceived(bytes);
    const datagram = decodeDatagram(bytes);
    const link = datagram && this.links.get(datagram.clientId);
    if (!link) return;
    this.deafSinceMs = Infinity;
    if (datagram.type === 'segment' || datagram.type === 'reset') {
      if (link.channel?.brokerId !== datagram.brokerId) return;
      if (datagram.type === 'segment') link.channel.receive(datagram, bytes);
      else this.reopen(link);
    } else if (link.handshake?.nonce === datagram.nonce) {
      this.unansweredSinceMs = Infinity;
      this.shakeHands(link, link.handshake, datagram, bytes);
    }
  }

  onMessage(channel: Channel, bytes: Buffer): void {
    this.links.get(channel.clientId)?.events$.next({ type: 'received', bytes });
  }

  onTurnEnd(): void {
    for (let link; this.handshakes < HANDSHAKES_AT_ONCE && (link = this.waiting.shift());) {
      if (!link.closed) this.begin(link);
    }
  }

  onAlarm(nowMs: number): void {
    for (const link of this.links.values()) if (link.channel?.hasFailed(nowMs)) this.reopen(link);
    if (this.links.size > 0) this.endpoint.wheel.set(this, nowMs + SWEEP_EVERY_MS);
  }

  private begin(link: ClientLink): void {
    const random = this.io.random(40);
    let clientId = random.readInt32LE(32);
    while (this.links.has(clientId)) clientId = (clientId + 1) | 0;
    const handshake: Handshake = {
      nonce: random.readInt32LE(36),
      keyPair: keyPairFrom(random.subarray(0, 32)),
      cookie: NO_COOKIE,
      tries: 0,
      answersLeft: 0,
      sentAtMs: 0,
      dueAtMs: 0,
      alarmSlot: Infinity,
      onAlarm: (nowMs) => {
        if (link.handshake === handshake) this.retryHello(link, handshake, nowMs);
      },
    };
    link.clientId = clientId;
    link.handshake = handshake;
    this.links.set(clientId, link);
    this.handshakes++;
    this.sendHello(link, 0);
    this.endpoint.wheel.set(this, this.io.now() + SWEEP_EVERY_MS);
  }

  private sendHello({ handshake, clientId }: ClientLink, failures: number): void {
    if (!handshake || clientId === undefined) return;
    const { nonce, cookie, keyPair } = handshake;
    const { clusterId } = this;
    handshake.tries = failures + 1;
    handshake.answersLeft = ANSWERS_PER_HELLO;
    handshake.sentAtMs = this.io.now();
    handshake.dueAtMs = handshake.sentAtMs + this.path.timeoutMs(failures);
    this.unansweredSinceMs = Math.min(this.unansweredSinceMs, handshake.sentAtMs);
    this.deafSinceMs = Math.min(this.deafSinceMs, handshake.sentAtMs);
    this.endpoint.wheel.set(handshake, handshake.dueAtMs);
    const clientKey = keyPair.publicKey;
    this.transmit(encodeHello({ version: PROTOCOL_VERSION, clientId, nonce, clusterId, clientKey, cookie }));
  }

  private retryHello(link: ClientLink, handshake: Handshake, nowMs: number): void {
    if (nowMs < handshake.dueAtMs) return this.endpoint.wheel.set(handshake, handshake.dueAtMs);
    const isSilent = nowMs - this.unansweredSinceMs > UNREACHABLE_AFTER_MS;
    if (isSilent) this.unansweredSinceMs = Infinity;
    this.sendHello(link, handshake.tries);
    if (!isSilent) return;
    this.onSilence(this.giveUpOnSocket(nowMs));
    const detail = this.obstacle ?? (this.path.ip === '' ? 'its name is still being looked up' : 'no answer');
    for (const other of [...this.links.values()])
      if (other.handshake) this.report(other, 'unreachable', detail);
  }

  /** Open sessions are tied to the socket and would have to open again, so they get the longest wait. */
  private giveUpOnSocket(nowMs: number): boolean {
    const hasSessions = this.links.size > this.handshakes;
    if (nowMs - this.deafSinceMs < (hasSessions ? MOST_STALE_MS : this.staleMs)) return false;
    this.deafSinceMs = nowMs;
    this.staleMs = Math.min(MOST_STALE_MS, 2 * this.staleMs);
    return true;
  }

  private shakeHands(link: ClientLink, handshake: Handshake, datagram: Datagram, bytes: Buffer): void {
    if (datagram.type !== 'cookie' && handshake.answersLeft-- <= 0) return;
    if (datagram.type === 'cookie' && !datagram.cookie.equals(handshake.cookie)) {
      const isFirst = handshake.cookie === NO_COOKIE;
      handshake.cookie = datagram.cookie;
      if (isFirst && handshake.tries === 1) this.path.measure(this.io.now() - handshake.sentAtMs);
      // Later cookies wait for the timer, so that a broker cannot make us spin.
      if (isFirst) this.sendHello(link, 0);
    } else if (datagram.type === 'refusal') {
      if (datagram.cause === 'taken') this.reopen(link);
      else this.report(link, datagram.cause, String(datagram.version));
    } else if (datagram.type === 'welcome') {
      const { clientId, brokerId, serial, brokerKey } = datagram;
      const keys = deriveKeys('client', handshake.keyPair, brokerKey, this.clusterId, serial);
      if (!keys || !isSealed(bytes, keys.receiveKey)) return;
      this.handshakes--;
      this.staleMs = LEAST_STALE_MS;
      link.refusals.linked(undefined);
      link.handshake = undefined;
      link.channel = new Channel(this, this.path, keys, clientId, brokerId, serial);
      link.events$.next({ type: 'opened', binding: keys.binding });
    }
  }

  private report(link: ClientLink, cause: Refusal['cause'], detail: string): void {
    const refusal = link.refusals.dialled(this.broker, undefined, cause, detail);
    link.onRefused?.(refusal);
  }

  private reopen(link: ClientLink): void {
    this.forget(link);
    const nowMs = this.io.now();
    link.pacedUntilMs = Math.max(nowMs, link.pacedUntilMs) + REOPEN_EVERY_MS;
    const dueAtMs = link.pacedUntilMs - REOPEN_BURST * REOPEN_EVERY_MS;
    if (dueAtMs <= nowMs) this.waiting.push(link);
    else this.endpoint.wheel.set({ alarmSlot: Infinity, onAlarm: () => this.waiting.push(link) }, dueAtMs);
  }

  private forget(link: ClientLink): void {
    if (link.handshake) this.handshakes--;
    if (link.clientId !== undefined) this.links.delete(link.clientId);
    link.channel?.close();
    link.clientId = link.handshake = link.channel = undefined;
    this.endpoint.wake();
  }

  private transmit(datagram: Buffer): void {
    this.endpoint.transmit(datagram, this.path.ip, this.path.port);
  }
}
