import { createHash } from 'node:crypto';
import { sha256 } from '@noble/hashes/sha2.js';

export const HASH_BYTES = 32;
export const EMPTY = Buffer.alloc(0);

/** Below this, setting up the native hash costs as much as hashing in JavaScript. */
const NATIVE_HASH_FROM_BYTES = 112;

/** A view of the same memory, not a copy. */
export function asBuffer(view: ArrayBufferView): Buffer {
  return Buffer.isBuffer(view) ? view : Buffer.from(view.buffer, view.byteOffset, view.byteLength);
}

/** How many bytes this thread has hashed. A simulation turns them into virtual time. */
export const hashed = { bytes: 0 };

/** SHA-256 of the parts, one after the other. */
export function hash(...parts: readonly Uint8Array[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  hashed.bytes += length;
  const hasher = length < NATIVE_HASH_FROM_BYTES ? sha256.create() : createHash('sha256');
  for (const part of parts) hasher.update(part);
  return asBuffer(hasher.digest());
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

/** The first index whose value is at least `value`. */
export function lowerBound<T extends number | string>(sorted: ArrayLike<T>, value: T): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}
