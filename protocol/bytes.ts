import { createHash, hash as hashOnce } from 'node:crypto';

export const HASH_BYTES = 32;
export const EMPTY = Buffer.alloc(0);

/** Up to this size, joining the parts costs less than a native hasher does to set up. */
const ONE_SHOT_BYTES = 4096;

/** A view of the same memory, not a copy. */
export function asBuffer(view: ArrayBufferView): Buffer {
  return Buffer.isBuffer(view) ? view : Buffer.from(view.buffer, view.byteOffset, view.byteLength);
}

/** A copy for keeping. A small buffer as a rule shares a pool, all of which it would keep alive. */
export function ownCopy(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

export function totalBytes(all: readonly { readonly length: number }[]): number {
  return all.reduce((sum, { length }) => sum + length, 0);
}

/** How many bytes this thread has hashed. A simulation turns them into virtual time. */
export const hashed = { bytes: 0 };

/** SHA-256 of the parts, one after the other. */
export function hash(...parts: readonly Uint8Array[]): Buffer {
  const length = totalBytes(parts);
  hashed.bytes += length;
  if (length <= ONE_SHOT_BYTES) {
    // As text, since a buffer of its own would cost more than the hash.
    const digest = hashOnce('sha256', parts.length === 1 ? parts[0] : Buffer.concat(parts, length), 'binary');
    return Buffer.from(digest, 'latin1');
  }
  const hasher = createHash('sha256');
  for (const part of parts) hasher.update(part);
  return hasher.digest();
}

export function hex(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('hex');
}

export function bitmapBytes(bits: number): number {
  return (bits + 7) >>> 3;
}

/** Bits past the end read as clear, so an empty bitmap means "none". */
export function hasBit(bitmap: Uint8Array, index: number): boolean {
  const byte = index >>> 3;
  return byte < bitmap.length && (bitmap[byte] & (1 << (index & 7))) !== 0;
}

export function setBit(bitmap: Uint8Array, index: number): void {
  bitmap[index >>> 3] |= 1 << (index & 7);
}

/** Little-endian words, copied so that they are aligned. */
export function readWords(bytes: Uint8Array): Uint32Array {
  const words = new Uint32Array(bytes.length >>> 2);
  asBuffer(words).set(bytes.subarray(0, words.byteLength));
  return words;
}

/** The first index below `count` from which the test holds on, or `count`. */
export function firstWhere(count: number, test: (index: number) => boolean): number {
  let [low, high] = [0, count];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (test(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The first index whose value is at least `value`. */
export function lowerBound<T extends number | string>(sorted: ArrayLike<T>, value: T): number {
  return firstWhere(sorted.length, (index) => sorted[index] >= value);
}
