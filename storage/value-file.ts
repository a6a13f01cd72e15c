/** The file that holds long values. Each starts a block, and is followed by a checksum of itself, its key and its stamp. */
import {
  closeSync,
  constants,
  existsSync,
  fdatasyncSync,
  fsyncSync,
  openSync,
  readvSync,
  writeSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import type { Span } from './free-space.js';

export const VALUE_FILE = 'values';
const BLOCK_BYTES = 4096;
const CHECKSUM_BYTES = 4;
/** Values are copied here on their way, as direct writes need aligned memory. Small enough to stay in the cache. */
const STAGING_BYTES = 2 ** 20;

/** Where a value lies. The stamp tells it from an earlier value of the same key in the same place. */
export interface Place {
  readonly key: string;
  readonly start: number;
  readonly length: number;
  readonly stamp: number;
}

export function spanOf({ start, length }: Pick<Place, 'start' | 'length'>): Span {
  return { start, end: start + Math.ceil((length + CHECKSUM_BYTES) / BLOCK_BYTES) * BLOCK_BYTES };
}

function checksum({ key, stamp }: Place, value: Buffer): number {
  return crc32(value, crc32(`${key} ${stamp}`));
}

/** Undefined if it is damaged or missing. */
export function readValue(file: string, place: Place): Buffer | undefined {
  if (!existsSync(file)) return undefined;
  const [value, sum] = [Buffer.allocUnsafeSlow(place.length), Buffer.alloc(CHECKSUM_BYTES)];
  const descriptor = openSync(file, 'r');
  try {
    const isWhole = readvSync(descriptor, [value, sum], place.start) === value.length + sum.length;
    return isWhole && sum.readUInt32LE() === checksum(place, value) ? value : undefined;
  } finally {
    closeSync(descriptor);
  }
}

/** Writes past the system's cache where the file system allows, which costs a tenth of the CPU time. */
export class ValueWriter {
  private descriptor: number;
  private isDirect = 'O_DIRECT' in constants;
  /** Only memory that can grow starts at a page. */
  private readonly staging = Buffer.from(
    Reflect.construct(ArrayBuffer, [STAGING_BYTES, { maxByteLength: STAGING_BYTES }]) as ArrayBuffer,
    0,
    STAGING_BYTES,
  );

  constructor(private readonly file: string) {
    this.descriptor = this.orBuffered(() => this.open());
    // A folder cannot be opened on Windows, where its entries need no sync.
    if (process.platform === 'win32') return;
    const folder = openSync(dirname(file), 'r');
    fsyncSync(folder);
    closeSync(folder);
  }

  /** Durable when it returns. */
  write(values: readonly { place: Place; value: Buffer }[]): void {
    for (const { place, value } of values) {
      const sum = Buffer.alloc(CHECKSUM_BYTES);
      sum.writeUInt32LE(checksum(place, value));
      const bytes = spanOf(place).end - place.start;
      for (let done = 0; done < bytes; done += STAGING_BYTES) {
        const piece = this.staging.subarray(0, Math.min(STAGING_BYTES, bytes - done));
        const filled = value.subarray(done).copy(piece);
        sum.subarray(Math.max(0, done - value.length)).copy(piece.fill(0, filled), filled);
        this.writeAll(piece, place.start + done);
      }
    }
    fdatasyncSync(this.descriptor);
  }

  /** After a short write, the next one says why. */
  private writeAll(bytes: Buffer, position: number): void {
    for (let done = 0; done < bytes.length;)
      done += this.orBuffered(() =>
        writeSync(this.descriptor, bytes, done, bytes.length - done, position + done),
      );
  }

  private open(): number {
    const { O_WRONLY, O_CREAT, O_DIRECT } = constants;
    return openSync(this.file, O_WRONLY | O_CREAT | (this.isDirect ? O_DIRECT : 0), 0o600);
  }

  /** Some file systems refuse direct writes when the file is opened, and some only when it is written. */
  private orBuffered(call: () => number): number {
    try {
      return call();
    } catch (error) {
      if (!this.isDirect || (error as NodeJS.ErrnoException).code !== 'EINVAL') throw error;
      this.isDirect = false;
      if (this.descriptor !== undefined) {
        const direct = this.descriptor;
        this.descriptor = this.open();
        closeSync(direct);
      }
      return call();
    }
  }
}
