import { EMPTY, HASH_BYTES } from '../../protocol/bytes.js';
import { isKnownVersion, PROTOCOL_VERSION } from '../peers.js';

const HEADER_BYTES = 4;
const HEARTBEAT_LENGTH = 0xffff_ffff;

export const HEARTBEAT = frameHeader(HEARTBEAT_LENGTH);
const LANE_MARK_LENGTH = 0xffff_fffe;
/** Stands for a frame that went by the link's lane. */
export const LANE_MARK = frameHeader(LANE_MARK_LENGTH);

export function frameHeader(length: number): Buffer {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header.writeUInt32LE(length);
  return header;
}

/** Cuts a stream into frames: a length of four bytes, then that many bytes. */
export class FrameReader {
  /** Allocate a frame whole from its header, which saves copies. Otherwise: twice what has arrived. */
  trustsLengths = false;
  /** The bytes of all frames so far, finished or not, without their headers. */
  payloadBytes = 0;

  private chunk: Buffer = EMPTY;
  private offset = 0;
  private headerBytes = 0;
  private length = 0;
  private frame: Buffer = EMPTY;
  private filledBytes = 0;

  constructor(public maxFrameBytes: number) {}

  /** The memory that the unfinished frame takes. */
  get heldBytes(): number {
    return this.frame.length;
  }

  get hasInput(): boolean {
    return this.offset < this.chunk.length;
  }

  /** Takes the chunk for good: frames may be views of it. */
  push(chunk: Buffer): void {
    this.chunk = this.hasInput ? Buffer.concat([this.chunk.subarray(this.offset), chunk]) : chunk;
    this.offset = 0;
  }

  /** Undefined after a heartbeat or at the end of the input. After 'oversized' the stream is unusable. */
  next(): Buffer | 'lane' | 'oversized' | undefined {
    while (this.headerBytes < HEADER_BYTES) {
      if (!this.hasInput) return undefined;
      this.length += this.chunk[this.offset++] * 256 ** this.headerBytes++;
    }
    if (this.length === HEARTBEAT_LENGTH) return this.reset();
    if (this.length === LANE_MARK_LENGTH) return this.reset() ?? 'lane';
    if (this.length > this.maxFrameBytes) {
      this.offset = this.chunk.length;
      return 'oversized';
    }
    const start = this.offset;
    this.offset = Math.min(this.chunk.length, start + this.length - this.filledBytes);
    this.payloadBytes += this.offset - start;
    const frame =
      this.offset - start === this.length ? this.chunk.subarray(start, this.offset) : this.gather(start);
    if (frame) this.reset();
    return frame;
  }

  private gather(start: number): Buffer | undefined {
    const neededBytes = this.filledBytes + this.offset - start;
    if (neededBytes > this.frame.length) {
      const grown = Buffer.allocUnsafeSlow(
        this.trustsLengths ? this.length : Math.min(this.length, 2 * neededBytes),
      );
      this.frame.copy(grown, 0, 0, this.filledBytes);
      this.frame = grown;
    }
    this.filledBytes += this.chunk.copy(this.frame, this.filledBytes, start, this.offset);
    return this.filledBytes === this.length ? this.frame : undefined;
  }

  private reset(): undefined {
    this.headerBytes = this.length = this.filledBytes = 0;
    this.frame = EMPTY;
    return undefined;
  }
}

/** The first frame each way. Every version starts it with the same magic and its number. */
export interface Hello {
  readonly version: number;
  /** The listener has no room for this guest. */
  readonly full: boolean;
  readonly clusterId: Buffer;
}

export const MAX_HELLO_BYTES = 256;
const MAGIC = Buffer.from('chopchop');
const FULL_AT = MAGIC.length + 1;

export function encodeHello({ version, full, clusterId }: Hello): Buffer {
  return Buffer.concat([MAGIC, Buffer.of(version, Number(full)), clusterId]);
}

export function decodeHello(frame: Buffer): Hello | undefined {
  if (frame.length <= MAGIC.length || !MAGIC.equals(frame.subarray(0, MAGIC.length))) return undefined;
  const version = frame[MAGIC.length];
  if (!isKnownVersion(version)) return { version, full: false, clusterId: EMPTY };
  if (frame.length !== FULL_AT + 1 + HASH_BYTES || frame[FULL_AT] > 1) return undefined;
  return { version, full: frame[FULL_AT] === 1, clusterId: frame.subarray(FULL_AT + 1) };
}

export function mismatchOf(
  hello: Hello,
  clusterId: Buffer,
  version = PROTOCOL_VERSION,
): 'version' | 'cluster' | undefined {
  if (hello.version !== version) return 'version';
  return hello.clusterId.equals(clusterId) ? undefined : 'cluster';
}
