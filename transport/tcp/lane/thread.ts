/** Reads and decrypts a server's lanes. */
import { Socket, type SocketConstructorOpts } from 'node:net';
import { systemClock, TokenBucket } from '../../../protocol/clock.js';
import { LIMITS } from '../../../protocol/limits.js';
import { announce, serve } from '../../../protocol/threads/thread.js';
import { codeOf } from '../../system-errors.js';
import { HEADER_BYTES, LANE_TAKEN, LaneCipher, LEAST_LANE_FRAME_BYTES, TAG_BYTES } from './format.js';

/** With this much passed on and not yet taken, a lane is left unread, and looked at again so often. */
const [UNTAKEN_BYTES, PAUSE_MS] = [8 * 2 ** 20, 5];
const [TICK_MS, SILENT_TICKS_UNTIL_DEAD] = [500, 10];
/** A sender sends two a second, and they pile up while its lane is left unread. */
const [HEARTBEATS_PER_SECOND, HEARTBEAT_BURST] = [4, 4096];
/** Holds a full batch of short messages. A longer record gets room of its own. */
const ROOM_BYTES = 2 ** 20;

export interface Adoption {
  readonly descriptor: number;
  readonly secret: Buffer;
  /** Shared: the bytes of the frames that the main thread has taken, modulo 2^32. */
  readonly taken: Uint32Array;
}

/** Without an adoption, the lane is closed. */
export interface LaneRequest {
  readonly lane: number;
  readonly adoption?: Adoption;
}

export type LaneNews = { readonly lane: number } & (
  { readonly frame: Buffer; readonly afterFrames: number } | { readonly lost: string }
);

const lanes = new Map<number, LaneReader>();

class LaneReader {
  private readonly socket: Socket;
  private readonly cipher: LaneCipher;
  private readonly heartbeats = new TokenBucket(systemClock, HEARTBEATS_PER_SECOND, HEARTBEAT_BURST);
  private readonly usualRoom = Buffer.allocUnsafeSlow(ROOM_BYTES);
  private room = this.usualRoom;
  private filledBytes = 0;
  /** Undefined until the header is here. */
  private recordBytes: number | undefined;
  private passedBytes = 0;
  private silentTicks = 0;
  private pause?: NodeJS.Timeout;

  constructor(
    private readonly lane: number,
    private readonly adoption: Adoption,
  ) {
    this.cipher = new LaneCipher(adoption.secret);
    const onread = {
      // A read takes the next header along, and no more, so that nothing long is ever moved.
      buffer: () => this.room.subarray(this.filledBytes, (this.recordBytes ?? 0) + HEADER_BYTES),
      callback: (bytes: number) => this.noteRead(bytes),
    };
    this.socket = new Socket({ fd: adoption.descriptor, onread } as SocketConstructorOpts);
    this.socket.on('error', (error) => this.close(codeOf(error)));
    this.socket.on('close', () => this.close('it was closed'));
    this.socket.write(LANE_TAKEN);
  }

  tick(): void {
    if (!this.pause && ++this.silentTicks > SILENT_TICKS_UNTIL_DEAD) this.close('it fell silent');
  }

  close(lost?: string): false {
    if (lanes.delete(this.lane) && lost) announce<LaneNews>({ lane: this.lane, lost });
    clearTimeout(this.pause);
    this.socket.destroy();
    return false;
  }

  /** False stops the reading. */
  private noteRead(bytes: number): boolean {
    this.silentTicks = 0;
    this.filledBytes += bytes;
    if (
      this.recordBytes !== undefined &&
      this.filledBytes >= this.recordBytes &&
      !this.pass(this.recordBytes)
    )
      return this.close('a record was false');
    if (this.recordBytes === undefined && this.filledBytes === HEADER_BYTES && !this.begin())
      return this.close('a record had a bad length');
    return this.mayRead();
  }

  private begin(): boolean {
    const length = this.room.readUInt32LE();
    const isAllowed =
      length === 0 ? this.heartbeats.take() : length >= LEAST_LANE_FRAME_BYTES && length <= LIMITS.frameBytes;
    if (!isAllowed) return false;
    this.recordBytes = HEADER_BYTES + length + TAG_BYTES;
    if (this.recordBytes + HEADER_BYTES > this.room.length) {
      this.room = Buffer.allocUnsafeSlow(this.recordBytes + HEADER_BYTES);
      this.usualRoom.copy(this.room, 0, 0, HEADER_BYTES);
    }
    return true;
  }

  private pass(recordBytes: number): boolean {
    const opened = this.cipher.open(this.room.subarray(0, recordBytes));
    this.filledBytes = this.room.copy(this.usualRoom, 0, recordBytes, this.filledBytes);
    [this.room, this.recordBytes] = [this.usualRoom, undefined];
    if (!opened?.frame.length) return opened !== undefined;
    this.passedBytes += opened.frame.length;
    announce<LaneNews>({ lane: this.lane, ...opened });
    return true;
  }

  private mayRead(): boolean {
    this.pause = undefined;
    if ((this.passedBytes - Atomics.load(this.adoption.taken, 0)) >>> 0 < UNTAKEN_BYTES) return true;
    this.pause = setTimeout(() => this.mayRead() && this.socket.resume(), PAUSE_MS);
    return false;
  }
}

setInterval(() => lanes.forEach((reader) => reader.tick()), TICK_MS);
serve('lanes', ({ lane, adoption }: LaneRequest): void => {
  if (adoption) lanes.set(lane, new LaneReader(lane, adoption));
  else lanes.get(lane)?.close();
});
