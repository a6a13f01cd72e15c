import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { EMPTY } from '../../protocol/bytes.js';
import type { Clock } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Metrics } from '../../protocol/observability.js';
import { type Account, QUEUED_BYTES } from '../account.js';
import { Meter } from './meter.js';
import type { SealedSession } from './session.js';

/** A write that waits holds about this much besides its bytes. */
const WRITE_OVERHEAD_BYTES = 512;
const REST_MS = 20;

export interface ConnectionOwner {
  readonly clock: Clock;
  readonly metrics: Metrics;
  /** The answer to a connection's first message, and the session if that opens one. */
  greet(connection: Connection, bytes: Buffer): { answer?: Buffer; session?: SealedSession };
  onMessage(connection: Connection, bytes: Buffer): void;
}

/** A broker's end of one client's connection, from its admission on. Whatever breaks a rule ends it. */
export class Connection {
  session: SealedSession | undefined;
  /** When it is ended, unless it has opened its session or sent a message by then. */
  dueAtMs: number;
  private webSocket: WebSocket | undefined;
  private readonly meter: Meter;
  private queuedBytes = 0;
  private isRefused = false;
  private cancelRest: (() => void) | undefined;

  constructor(
    readonly serial: number,
    readonly ip: string,
    readonly socket: Socket,
    private readonly account: Account,
    private readonly owner: ConnectionOwner,
  ) {
    this.meter = new Meter(owner.clock, account);
    this.dueAtMs = owner.clock.now() + LIMITS.handshakeMs;
  }

  upgrade(webSocket: WebSocket): void {
    this.webSocket = webSocket;
    webSocket.on('error', () => this.end('websocket_malformed'));
    webSocket.on('message', (bytes: Buffer) => {
      this.meter.noteFrame(bytes.length, true);
      if (!this.socket.destroyed) this.receive(bytes);
    });
    webSocket.on('pong', ({ length }) => this.meter.noteFrame(length, false));
    // Proxies ask. The answers wait in the same bounded queue as everything else.
    webSocket.on('ping', (bytes) => {
      this.meter.noteFrame(bytes.length, false);
      const done = this.reserve(bytes.length);
      if (done) webSocket.pong(bytes, false, done);
    });
    // This listener comes after that of ws, which has parsed the read by then.
    this.socket.on('data', ({ length }) => {
      if (this.socket.destroyed) return;
      if (!this.meter.noteRead(length)) return this.end('reassembly_full');
      if (this.cancelRest || !this.meter.isAhead) return;
      this.owner.metrics.refuse('session_rate');
      webSocket.pause();
      this.rest();
    });
  }

  send(bytes: Buffer): void {
    const done = this.session && this.reserve(bytes.length);
    if (done) this.webSocket!.send(this.session!.seal(bytes), done);
  }

  end(cause?: string): void {
    if (cause && !this.socket.destroyed) this.owner.metrics.refuse(cause);
    this.socket.destroy();
  }

  /** Call it once the socket has closed. */
  release(): void {
    this.cancelRest?.();
    this.meter.release();
    this.account.give(QUEUED_BYTES, this.queuedBytes);
    this.queuedBytes = 0;
  }

  private receive(bytes: Buffer): void {
    if (this.isRefused) return this.end();
    if (!this.session) return this.shakeHands(bytes);
    const message = this.session.open(bytes);
    if (!message) return this.end('websocket_forged');
    this.dueAtMs = this.owner.clock.now() + LIMITS.sessionIdleMs;
    if (message.length === 0) this.send(EMPTY);
    else this.owner.onMessage(this, message);
  }

  private shakeHands(bytes: Buffer): void {
    const { answer, session } = this.owner.greet(this, bytes);
    if (!answer) return this.end('websocket_malformed');
    this.webSocket!.send(answer);
    [this.session, this.isRefused] = [session, !session];
    if (session) this.dueAtMs = this.owner.clock.now() + LIMITS.sessionIdleMs;
    else this.webSocket!.close();
  }

  /** Takes room for a write, and returns what gives it back. */
  private reserve(bytes: number): (() => void) | undefined {
    const costBytes = bytes + WRITE_OVERHEAD_BYTES;
    if (this.socket.destroyed) return undefined;
    if (
      this.queuedBytes + costBytes > LIMITS.sessionQueueBytes ||
      !this.account.take(QUEUED_BYTES, costBytes)
    )
      return void this.owner.metrics.refuse('send_queue_full');
    this.queuedBytes += costBytes;
    return () => {
      if (this.socket.destroyed) return;
      this.queuedBytes -= costBytes;
      this.account.give(QUEUED_BYTES, costBytes);
    };
  }

  private rest(): void {
    this.cancelRest = this.owner.clock.after(REST_MS, () => {
      this.cancelRest = undefined;
      if (this.meter.isAhead) this.rest();
      else this.webSocket!.resume();
    });
  }
}
