import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { systemClock } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Metrics } from '../../protocol/observability.js';
import { Queue } from '../queue.js';
import { codeOf } from '../system-errors.js';
import { frameHeader, FrameReader, HEARTBEAT, LANE_MARK, MAX_HELLO_BYTES } from './frames.js';
import { costMsOf, type Line } from './handshakes.js';
import type { LaneReceiver } from './lane/receiver.js';
import type { LaneSender } from './lane/sender.js';
import { Overhead } from './overhead.js';
import { Wire } from './wire.js';

/** Time is counted in ticks, so that a stall of this process is not held against its peers. */
export const TICK_MS = 500;
const SILENT_TICKS_UNTIL_DEAD = 10;
/** Stands for the objects around a queued frame, so that tiny frames are bounded too. */
const FRAME_OVERHEAD_BYTES = 256;
/** TLS keeps an encrypted copy of whatever it is given. */
const WRITE_BYTES = 2 ** 20;
const LONGEST_TIMER_MS = 2 ** 31 - 1;
const FEED_BYTES = 2 ** 16;
/** What each piece of a handshake counts for at least, so that it cannot come a byte at a time. */
const LEAST_PIECE_BYTES = 128;

/** What holds a guest's connection to its share. */
export interface Meter {
  /** If it says no, it calls `read` later. */
  mayRead(bytes: number): boolean;
  /** The memory that the connection takes now. May close it. */
  holds(bytes: number): void;
}

/** One TCP connection, from its first byte: frames, a bounded send queue and heartbeats. */
export class Connection {
  onFrame: (frame: Buffer) => void = () => {};
  /** Called once, with the reason. */
  onClosed: (reason: string) => void = () => {};
  /** Settles when the socket is gone. */
  readonly released: Promise<void>;
  closed = false;
  /** Sees the peer's first bytes, before TLS does. It may close the connection. */
  onFirstBytes?: (bytes: Buffer) => void;
  /** For long frames to the peer, and from it. */
  laneOut?: LaneSender;
  laneIn?: LaneReceiver;

  private readonly wire: Wire;
  private readonly overhead = new Overhead(systemClock);
  private socket?: TLSSocket;
  private meter?: Meter;
  private established = false;
  private readonly reader = new FrameReader(MAX_HELLO_BYTES);
  private readonly decrypted = new Queue<Buffer>();
  private unpaidBytes = 0;
  private stepsLeft: number = LIMITS.framesPerTurn;
  /** A read is under way, or is due to come by itself. */
  private reading = false;
  private restsUntilMs = 0;
  private restTimer?: NodeJS.Timeout;
  private hungUp = false;
  private readonly queue = new Queue<{ frame: Buffer; marks: number }>();
  private queuedBytes = 0;
  private writing = false;
  private wroteSinceTick = false;
  private silentTicks = 0;
  /** Since the hellos, and not counting those of lanes. */
  private sentFrames = 0;
  private receivedFrames = 0;
  /** A mark goes with the next frame, which spares the peer a read. */
  private owedMarks = 0;
  private countedReadBytes = 0;
  private countedWrittenBytes = 0;

  /** `wrap` makes the TLS layer, at `startTls` or else when the peer's first bytes get their turn. */
  constructor(
    readonly tcp: Socket,
    private readonly metrics: Metrics,
    private readonly line: Line,
    private readonly wrap: (wire: Duplex) => TLSSocket,
  ) {
    this.released = new Promise((resolve) => tcp.once('close', () => resolve()));
    this.wire = new Wire(tcp, () => this.read());
    tcp.on('error', (error) => this.close(codeOf(error)));
    tcp.on('close', () => this.noteHangUp());
  }

  /** Work has gone into its handshake. */
  get isBegun(): boolean {
    return this.socket !== undefined;
  }

  startTls(): TLSSocket {
    if (this.socket) return this.socket;
    const socket = this.wrap(this.wire);
    socket.on('error', (error) => this.close(codeOf(error)));
    socket.on('close', () => this.noteHangUp());
    socket.once('secure', () => this.overhead.noteSecured());
    socket.on('data', (chunk: Buffer) => {
      if (this.established) this.silentTicks = 0;
      this.decrypted.push(chunk);
      this.read();
    });
    return (this.socket = socket);
  }

  /** The hellos agreed. A member has no meter. */
  establish(meter?: Meter): void {
    this.established = true;
    this.silentTicks = 0;
    this.meter = meter;
    this.reader.maxFrameBytes = LIMITS.frameBytes;
    this.reader.trustsLengths = !meter;
  }

  /** Reads nothing until then, by the system clock. */
  rest(untilMs: number): void {
    this.restsUntilMs = Math.max(this.restsUntilMs, untilMs);
    if (!this.restTimer) this.watchRest();
  }

  read(): void {
    if (this.reading || this.closed) return;
    if (!this.established) {
      this.reading = this.hasInput;
      if (this.reading) this.line.ration.add(this.line.party, this.shakeHands, this.isBegun);
      return;
    }
    this.reading = true;
    try {
      while (this.hasInput && !this.restTimer && this.stepsLeft > 0) {
        if (this.meter?.mayRead(this.unpaidBytes) === false) break;
        this.unpaidBytes = 0;
        this.stepsLeft--;
        this.step();
      }
    } finally {
      this.reading = this.stepsLeft === 0;
      if (this.reading) setImmediate(this.readOn);
    }
    if (this.hungUp && !this.hasInput) this.close('it closed the connection');
  }

  send(frame: Buffer): void {
    if (this.closed) return;
    if (this.laneOut?.takes(frame)) {
      if (this.laneOut.send(frame, this.sentFrames)) this.owedMarks++;
      else this.metrics.refuse('send_queue_full');
      return;
    }
    if (this.queuedBytes + frame.length > (this.meter ? LIMITS.guestQueueBytes : LIMITS.memberQueueBytes)) {
      return this.metrics.refuse('send_queue_full');
    }
    this.queue.push({ frame, marks: this.owedMarks });
    this.queuedBytes += frame.length + FRAME_OVERHEAD_BYTES;
    this.owedMarks = 0;
    if (this.established) this.sentFrames++;
    this.reportMemory();
    if (this.writing) return;
    this.writing = true;
    setImmediate(() => this.write());
  }

  tick(): void {
    this.countBytes();
    // While its bytes wait for us, a peer is not silent.
    if (!this.hasInput && !this.restTimer && !this.laneIn?.isAwaited) this.silentTicks++;
    this.laneOut?.tick();
    if (!this.established) {
      if (this.silentTicks * TICK_MS > LIMITS.handshakeMs) this.close('the handshake timed out');
    } else if (this.silentTicks > SILENT_TICKS_UNTIL_DEAD) {
      this.close('it fell silent');
    } else if (!this.wroteSinceTick && this.socket?.writableLength === 0) {
      this.socket.write(HEARTBEAT);
    }
    this.wroteSinceTick = false;
  }

  close(reason: string): void {
    if (this.closed) return;
    this.closed = true;
    this.countBytes();
    clearTimeout(this.restTimer);
    if (!this.established) this.line.ration.cancel(this.line.party, this.shakeHands);
    this.socket?.destroy();
    this.tcp.destroy();
    this.laneOut?.close();
    this.laneIn?.close();
    this.onClosed(reason);
  }

  /** Gives the kernel what was sent in this turn, without waiting for the peer. */
  flush(): void {
    if (this.socket?.writableLength === 0) this.write();
  }

  private get hasInput(): boolean {
    if (this.closed) return false;
    if (this.laneIn?.isDue(this.receivedFrames)) return true;
    return (
      !this.laneIn?.isAwaited && (this.reader.hasInput || this.decrypted.length > 0 || this.wire.hasInput)
    );
  }

  private readonly shakeHands = (): number => {
    const costMs = costMsOf(() => {
      while (this.hasInput && !this.established) this.step();
    });
    this.reading = false;
    this.read();
    return costMs;
  };

  private readonly readOn = (): void => {
    this.stepsLeft = LIMITS.framesPerTurn;
    this.reading = false;
    this.read();
  };

  /** Takes one frame, or part of one, decrypting more if need be. */
  private step(): void {
    const { reader, laneIn } = this;
    if (laneIn?.isDue(this.receivedFrames)) return this.onFrame(laneIn.take());
    if (!reader.hasInput) {
      if (this.decrypted.length === 0) this.decrypt();
      const chunk = this.decrypted.shift();
      if (!chunk) return;
      reader.push(chunk);
    }
    const { payloadBytes } = reader;
    const frame = reader.next();
    if (frame === 'oversized' || (frame === 'lane' && !laneIn))
      return this.refuse('frame_too_large', 'a frame was too large');
    this.overhead.notePayload(reader.payloadBytes - payloadBytes, frame !== undefined);
    this.reportMemory();
    if (frame === 'lane') return laneIn!.noteMark();
    if (!frame || this.closed) return;
    if (this.established) this.receivedFrames++;
    this.onFrame(frame);
  }

  private decrypt(): void {
    const { overhead, established } = this;
    if (established) overhead.noteTime();
    if (overhead.leftBytes < 1) {
      return established
        ? this.refuse('link_overhead', 'it sent too much besides frames')
        : this.refuse('handshake_too_large', 'the handshake was too large');
    }
    if (!this.socket) this.onFirstBytes?.(this.wire.waiting);
    if (this.closed) return;
    this.startTls();
    const bytes = this.wire.feed(Math.min(FEED_BYTES, Math.floor(overhead.leftBytes)));
    overhead.spend(established ? bytes : Math.max(LEAST_PIECE_BYTES, bytes));
    this.unpaidBytes += bytes;
    this.countBytes();
  }

  private watchRest(): void {
    const leftMs = this.restsUntilMs - systemClock.now();
    this.restTimer = undefined;
    if (this.closed || leftMs <= 0) return;
    const wake = (): void => {
      this.watchRest();
      this.read();
    };
    this.restTimer = setTimeout(wake, Math.min(leftMs, LONGEST_TIMER_MS));
  }

  /** What a linked peer sent before it hung up is still read. */
  private noteHangUp(): void {
    this.hungUp = true;
    if (!this.established || !this.hasInput) this.close('it closed the connection');
  }

  private refuse(cause: string, reason: string): void {
    this.metrics.refuse(cause);
    this.close(reason);
  }

  private write(): void {
    this.writing = !this.closed && this.queue.length > 0;
    if (!this.writing) return;
    const parts: Buffer[] = [];
    let costBytes = 0;
    for (let next; costBytes < WRITE_BYTES && (next = this.queue.shift());) {
      const { frame, marks } = next;
      if (marks > 0) parts.push(Buffer.alloc(marks * LANE_MARK.length, LANE_MARK));
      parts.push(frameHeader(frame.length), frame);
      costBytes += frame.length + FRAME_OVERHEAD_BYTES;
    }
    this.wroteSinceTick = true;
    // Node joins the parts of a TLS write anyway.
    this.socket?.write(Buffer.concat(parts), () => {
      this.queuedBytes -= costBytes;
      this.reportMemory();
      this.write();
    });
  }

  private reportMemory(): void {
    if (!this.closed) this.meter?.holds(this.reader.heldBytes + this.queuedBytes);
  }

  /** The TCP socket's counts, which include what TLS adds. */
  private countBytes(): void {
    const { bytesRead } = this.tcp;
    const bytesWritten = this.tcp.bytesWritten ?? 0;
    if (bytesRead > this.countedReadBytes) {
      this.metrics.count('bytes_received', bytesRead - this.countedReadBytes);
      this.countedReadBytes = bytesRead;
    }
    if (bytesWritten > this.countedWrittenBytes) {
      this.metrics.count('bytes_sent', bytesWritten - this.countedWrittenBytes);
      this.countedWrittenBytes = bytesWritten;
    }
  }
}
