import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { LIMITS } from '../../protocol/limits.js';
import type { Metrics } from '../../protocol/observability.js';
import { codeOf } from '../addresses.js';
import { Queue } from '../queue.js';
import { frameHeader, FrameReader, HEARTBEAT, MAX_HELLO_BYTES } from './frames.js';

/** Time is counted in ticks, so that a stall of this process is not held against its peers. */
export const TICK_MS = 500;
const SILENT_TICKS_UNTIL_DEAD = 10;
/** Stands for the objects around a queued frame, so that tiny frames are bounded too. */
const FRAME_OVERHEAD_BYTES = 256;
/** TLS keeps an encrypted copy of whatever it is given. */
const WRITE_BYTES = 2 ** 20;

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

  private socket?: TLSSocket;
  private meter?: Meter;
  private established = false;
  private readonly reader = new FrameReader(MAX_HELLO_BYTES);
  private unpaidBytes = 0;
  private readonly queue = new Queue<Buffer>();
  private queuedBytes = 0;
  private writing = false;
  private wroteSinceTick = false;
  private silentTicks = 0;
  private countedReadBytes = 0;
  private countedWrittenBytes = 0;

  constructor(
    readonly tcp: Socket,
    private readonly metrics: Metrics,
  ) {
    this.released = new Promise((resolve) => tcp.once('close', () => resolve()));
    this.watch(tcp);
  }

  /** Reads and writes through this TLS layer from now on. */
  secure(socket: TLSSocket): void {
    this.socket = socket;
    this.watch(socket);
    socket.on('data', (chunk: Buffer) => {
      if (this.established) this.silentTicks = 0;
      this.unpaidBytes += chunk.length;
      this.reader.push(chunk);
      this.read();
    });
  }

  /** The hellos agreed. A member has no meter. */
  establish(meter?: Meter): void {
    this.established = true;
    this.silentTicks = 0;
    this.meter = meter;
    this.reader.maxFrameBytes = LIMITS.frameBytes;
    this.reader.trustsLengths = !meter;
  }

  read(): void {
    while (!this.closed && this.reader.hasInput) {
      if (this.meter?.mayRead(this.unpaidBytes) === false) return void this.socket?.pause();
      this.unpaidBytes = 0;
      const frame = this.reader.next();
      if (frame === 'oversized') {
        this.metrics.refuse('frame_too_large');
        return this.close('a frame was too large');
      }
      this.reportMemory();
      if (frame && !this.closed) {
        this.countBytes();
        this.onFrame(frame);
      }
    }
    if (this.socket?.isPaused()) this.socket.resume();
  }

  send(frame: Buffer): void {
    if (this.closed) return;
    if (this.queuedBytes + frame.length > (this.meter ? LIMITS.guestQueueBytes : LIMITS.memberQueueBytes)) {
      return this.metrics.refuse('send_queue_full');
    }
    this.queue.push(frame);
    this.queuedBytes += frame.length + FRAME_OVERHEAD_BYTES;
    this.reportMemory();
    if (this.writing) return;
    this.writing = true;
    setImmediate(() => this.write());
  }

  tick(): void {
    this.countBytes();
    if (!this.socket?.isPaused()) this.silentTicks++;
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
    this.socket?.destroy();
    this.tcp.destroy();
    this.onClosed(reason);
  }

  /** Gives the kernel what was sent in this turn, without waiting for the peer. */
  flush(): void {
    if (this.socket?.writableLength === 0) this.write();
  }

  private write(): void {
    this.writing = !this.closed && this.queue.length > 0;
    if (!this.writing) return;
    const parts: Buffer[] = [];
    let costBytes = 0;
    for (let frame; costBytes < WRITE_BYTES && (frame = this.queue.shift());) {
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

  private watch(socket: Socket): void {
    socket.on('error', (error) => this.close(codeOf(error)));
    socket.on('close', () => this.close('it closed the connection'));
  }
}
