import { Subject } from 'rxjs';
import { EMPTY } from '../../protocol/bytes.js';
import type { Clock } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { checkClientMessageSize, PROTOCOL_VERSION } from '../peers.js';
import type { BrokerAddress, BrokerLink, BrokerLinkEvent, LinkOptions, Refusal } from '../ports.js';
import { Refusals } from '../refusals.js';
import { codeOf } from '../system-errors.js';
import {
  EXCHANGE_KEY_BYTES,
  exchangePair,
  type ExchangePair,
  handshakeFormat,
  SealedSession,
} from './session.js';

/** The pause before dialling again doubles between these, so that a broker cannot make a client spin. */
const [SHORTEST_PAUSE_MS, LONGEST_PAUSE_MS] = [100, 4000];
/** A connection may die without a word, as when a laptop sleeps. So a broker that does not answer is probed. */
const PROBE_AFTER_MS = 3000;
/** For a handshake, and for the answer to a probe. */
const DEAF_AFTER_MS = 10_000;
/** A link that has sent nothing for longer than a client waits for a broker is dialled again only when it does. */
const IN_USE_MS = 90_000;

/** The part of the standard WebSocket that a link uses. */
export interface StandardSocket {
  binaryType: string;
  readonly bufferedAmount: number;
  addEventListener(
    type: 'open' | 'message' | 'error' | 'close',
    listener: (event: { readonly type: string; readonly data?: unknown; readonly error?: unknown }) => void,
  ): void;
  send(bytes: Uint8Array): void;
  close(): void;
  /** Does not wait for the other end. Browsers lack it. */
  terminate?(): void;
}

export interface SocketSource {
  readonly clock: Clock;
  readonly randomBytes: (length: number) => Buffer;
  readonly openSocket: (url: string) => StandardSocket;
}

/** A client's link to one broker over a WebSocket, in Node and in browsers alike. */
export class WebSocketLink implements BrokerLink {
  readonly events$ = new Subject<BrokerLinkEvent>();
  private readonly refusals: Refusals;
  private readonly clusterId: Buffer;
  private socket: StandardSocket | undefined;
  private session: SealedSession | undefined;
  /** A link has one timer: the pause before it dials, or the wait for the broker. */
  private cancelTimer: (() => void) | undefined;
  private pauseMs = 0;
  private openedAtMs = Infinity;
  /** Until its first session, a link is always in use: its owner has nothing to wake it with. */
  private usedAtMs = Infinity;
  private isClosed = false;

  constructor(
    private readonly broker: BrokerAddress,
    private readonly options: LinkOptions,
    private readonly source: SocketSource,
  ) {
    this.refusals = new Refusals(options, source.clock);
    this.clusterId = clusterIdOf(options.membership);
    this.after(0, () => this.dial());
  }

  send(bytes: Buffer): void {
    checkClientMessageSize(bytes);
    if (this.isClosed || this.usedAtMs === Infinity) return;
    this.usedAtMs = this.source.clock.now();
    const { socket, session } = this;
    if (!socket && !this.cancelTimer) return this.dial();
    if (!socket || !session) return;
    if (socket.bufferedAmount + bytes.length > LIMITS.sessionQueueBytes)
      return this.options.metrics?.refuse('send_queue_full');
    socket.send(session.seal(bytes));
    if (this.cancelTimer) return;
    this.after(PROBE_AFTER_MS, () => {
      socket.send(session.seal(EMPTY));
      this.awaitAnswer();
    });
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.hangUp();
    this.events$.complete();
  }

  private dial(): void {
    const pair = exchangePair(this.source.randomBytes(EXCHANGE_KEY_BYTES));
    let socket: StandardSocket;
    try {
      socket = this.socket = this.source.openSocket(this.broker.url!);
    } catch (error) {
      return this.fail('unreachable', codeOf(error));
    }
    const on: StandardSocket['addEventListener'] = (type, listener) =>
      socket.addEventListener(type, (event) => this.socket === socket && listener(event));
    const hello = { version: PROTOCOL_VERSION, clusterId: this.clusterId, clientKey: pair.key };
    socket.binaryType = 'arraybuffer';
    on('open', () => socket.send(handshakeFormat.encode({ type: 'hello', ...hello })));
    on('message', ({ data }) =>
      this.receive(typeof data === 'string' ? EMPTY : Buffer.from(data as ArrayBuffer), pair),
    );
    // A page is not told why.
    on('error', ({ error }) => this.fail('unreachable', error ? codeOf(error) : 'no WebSocket opens there'));
    on('close', () => this.fail('unreachable', 'ECONNRESET'));
    this.awaitAnswer();
  }

  private receive(bytes: Buffer, pair: ExchangePair): void {
    this.stopTimer();
    if (!this.session) return this.shakeHands(bytes, pair);
    const message = this.session.open(bytes);
    if (!message) {
      this.options.metrics?.refuse('websocket_forged');
      return this.fail('unreachable');
    }
    if (message.length > 0) this.events$.next({ type: 'received', bytes: message });
  }

  private shakeHands(bytes: Buffer, pair: ExchangePair): void {
    const answer = handshakeFormat.decode(bytes);
    if (answer?.type === 'refusal') return this.fail(answer.cause, String(answer.version));
    if (answer?.type === 'welcome')
      this.session = SealedSession.derive('client', pair, answer.brokerKey, this.clusterId, answer.serial);
    if (!this.session) return this.fail('unreachable', 'what answers there is not a broker');
    this.openedAtMs = this.source.clock.now();
    this.usedAtMs = Math.min(this.usedAtMs, this.openedAtMs);
    this.refusals.linked(undefined);
    this.events$.next({ type: 'opened', binding: this.session.binding });
  }

  /** The end of a session is no refusal: the next attempt shows whether the broker is there. */
  private fail(cause: Refusal['cause'], detail = ''): void {
    const [nowMs, hadSession] = [this.source.clock.now(), this.session !== undefined];
    this.hangUp();
    const hasLasted = hadSession && nowMs - this.openedAtMs > LONGEST_PAUSE_MS;
    this.pauseMs = Math.min(LONGEST_PAUSE_MS, Math.max(SHORTEST_PAUSE_MS, hasLasted ? 0 : 2 * this.pauseMs));
    // At random, so that the clients of a broker that restarts do not all come at once.
    const share = 0.5 + this.source.randomBytes(1)[0] / 512;
    if (nowMs - this.usedAtMs < IN_USE_MS) this.after(share * this.pauseMs, () => this.dial());
    if (hadSession) return;
    const refusal = this.refusals.dialled(this.broker, undefined, cause, detail);
    this.options.onRefused?.(refusal);
  }

  private hangUp(): void {
    const { socket } = this;
    this.socket = this.session = undefined;
    this.stopTimer();
    if (socket?.terminate) socket.terminate();
    else socket?.close();
  }

  private awaitAnswer(): void {
    this.after(DEAF_AFTER_MS, () => this.fail('unreachable', 'ETIMEDOUT'));
  }

  private after(delayMs: number, call: () => void): void {
    this.cancelTimer = this.source.clock.after(delayMs, () => {
      this.cancelTimer = undefined;
      call();
    });
  }

  private stopTimer(): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
  }
}
