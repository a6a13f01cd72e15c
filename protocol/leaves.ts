/**
 * An entry's 32-byte leaf: the id (4 bytes), a body (27) and a tag (1) with the parity, the burst flag and
 * the length. A short payload is its own body. A long one is hashed, in a way that hashtree can do in bulk.
 * The last 28 bytes also stand for the entry in the deduplication table.
 */
import { asBuffer, HASH_BYTES, hasBit } from './bytes.js';
import { type Entries, type Entry, toColumns } from './entry.js';
import { hashPairs, treeDepth } from './merkle.js';

export const LEAF_WORDS = 8;
const BODY_BYTES = 27;
const [TAG_HASHED, TAG_BURST, TAG_PARITY] = [0x1f, 0x40, 0x80];
/** Long payloads are hashed this many bytes at a time, to stay in the cache. */
const HASHING_BYTES = 256 * 1024;

/** Pads each payload to 2^depth words of 32 bytes, folds them pairwise, then hashes in the length. */
function hashPayloads(
  { offsets, payloads }: Entries,
  indexes: number[],
  depth: number,
  leaves: Buffer,
): void {
  const paddedBytes = HASH_BYTES << depth;
  let level = Buffer.alloc(indexes.length * paddedBytes);
  indexes.forEach((index, i) => payloads.copy(level, i * paddedBytes, offsets[index], offsets[index + 1]));
  for (let folds = 0; folds < depth; folds++) {
    const parents = Buffer.allocUnsafe(level.length / 2);
    hashPairs(level, parents);
    level = parents;
  }
  const pairs = Buffer.alloc(2 * level.length);
  indexes.forEach((index, i) => {
    for (let b = 0; b < HASH_BYTES; b++) pairs[2 * i * HASH_BYTES + b] = level[i * HASH_BYTES + b];
    pairs.writeUInt32LE(offsets[index + 1] - offsets[index], (2 * i + 1) * HASH_BYTES);
  });
  hashPairs(pairs, level);
  indexes.forEach((index, i) => {
    for (let b = 0; b < BODY_BYTES; b++) leaves[index * HASH_BYTES + 4 + b] = level[i * HASH_BYTES + b];
  });
}

/** Eight words an entry, in `space` if it is given. */
export function leavesOf(entries: Entries, space?: Int32Array): Int32Array {
  const { ids, parities, bursts, offsets, payloads } = entries;
  const length = ids.length * LEAF_WORDS;
  const words = space?.subarray(0, length).fill(0) ?? new Int32Array(length);
  const leaves = asBuffer(words);
  const source = new DataView(payloads.buffer, payloads.byteOffset, payloads.length);
  const longByDepth: number[][] = [];

  for (let i = 0; i < ids.length; i++) {
    const start = offsets[i];
    const size = offsets[i + 1] - start;
    const leaf = i * LEAF_WORDS;
    words[leaf] = ids[i];
    if (size <= BODY_BYTES) {
      let b = 0;
      for (; b + 4 <= size; b += 4) words[leaf + 1 + (b >> 2)] = source.getInt32(start + b, true);
      for (; b < size; b++) leaves[leaf * 4 + 4 + b] = payloads[start + b];
    } else {
      (longByDepth[treeDepth(Math.ceil(size / HASH_BYTES))] ??= []).push(i);
    }
    const flags = (+hasBit(parities, i) * TAG_PARITY) | (+hasBit(bursts, i) * TAG_BURST);
    leaves[leaf * 4 + HASH_BYTES - 1] = flags | (size <= BODY_BYTES ? size : TAG_HASHED);
  }

  longByDepth.forEach((indexes, depth) => {
    const step = Math.ceil(HASHING_BYTES / (HASH_BYTES << depth));
    for (let at = 0; at < indexes.length; at += step) {
      hashPayloads(entries, indexes.slice(at, at + step), depth, leaves);
    }
  });
  return words;
}

export function leafOf(id: number, entry: Entry): Buffer {
  return asBuffer(leavesOf(toColumns(Uint32Array.of(id), [entry])));
}
