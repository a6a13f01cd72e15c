import { connect, type Socket } from 'node:net';
import { EMPTY, totalBytes } from '../../../protocol/bytes.js';
import { LIMITS } from '../../../protocol/limits.js';
import type { Address } from '../../../protocol/membership.js';
import type { Metrics } from '../../../protocol/observability.js';
import { LANE_TAKEN, LaneCipher, type LaneSecrets, LEAST_LANE_FRAME_BYTES } from './format.js';

/**
 * The sending end of a lane. The first long frame has it dialled, once for each link. Until the server takes it,
 * or if it never does, the link carries everything.
 */
export class LaneSender {
  private socket?: Socket;
  private cipher?: LaneCipher;
  private wroteSinceTick = false;

  constructor(
    private readonly address: Address,
    private readonly secrets: LaneSecrets,
    private readonly metrics: Metrics,
    /** Frames may have been lost, so the link must end too. */
    private readonly onLost: () => void,
  ) {}

  takes(frame: Buffer): boolean {
    if (frame.length < LEAST_LANE_FRAME_BYTES) return false;
    this.socket ??= this.dial();
    return this.cipher !== undefined;
  }

  /** False if the queue is full. */
  send(frame: Buffer, afterFrames: number): boolean {
    const socket = this.socket!;
    if (socket.writableLength + frame.length > LIMITS.memberQueueBytes) return false;
    const parts = this.cipher!.seal(frame, afterFrames);
    socket.cork();
    for (const part of parts) socket.write(part);
    socket.uncork();
    this.metrics.count('bytes_sent', totalBytes(parts));
    return (this.wroteSinceTick = true);
  }

  tick(): void {
    if (this.cipher && !this.wroteSinceTick && this.socket!.writableLength === 0) this.send(EMPTY, 0);
    this.wroteSinceTick = false;
  }

  close(): void {
    this.cipher = undefined;
    this.socket?.off('close', this.noteEnd).destroy();
  }

  private readonly noteEnd = (): void =>
    this.cipher ? this.onLost() : this.metrics.count('lanes_not_opened');

  private dial(): Socket {
    const { opening, secret } = this.secrets;
    const socket = connect({ ...this.address, noDelay: true, timeout: LIMITS.handshakeMs });
    socket.write(opening);
    socket.once('timeout', () => socket.destroy());
    socket.once('data', (answer: Buffer) => {
      // Whatever knows no lanes may still answer, as with a TLS alert.
      if (!answer.equals(LANE_TAKEN)) return void socket.destroy();
      socket.setTimeout(0);
      this.cipher = new LaneCipher(secret);
      socket.on('data', () => socket.destroy());
    });
    // 'close' follows.
    socket.on('error', () => {});
    socket.once('close', this.noteEnd);
    return socket;
  }
}
