/**
 * An entry's 32-byte leaf: the id (4 bytes), a body (27) and a tag (1) with the parity, the burst flag and
 * the length. A short payload is its own body. A long one is hashed, in a way that hashtree can do in bulk.
 * The body and the tag also stand for the entry in the deduplication table.
 */
import { asBuffer, HASH_BYTES } from './bytes.js';
import { columnCalls } from './column-calls.js';
import { type Entries, type Entry, toColumns } from './entry.js';
import { hashPairs, rootInPlace, treeDepth } from './merkle.js';

export const LEAF_WORDS = 8;
const BODY_BYTES = 27;
export const LENGTH_MASK = 0x1f;
/** In place of a length. */
const TAG_HASHED = LENGTH_MASK;
const BURST_BIT = 6;
const PARITY_BIT = 7;
/** Long payloads are hashed this many bytes at a time, to stay in the cache. */
const HASHING_BYTES = 256 * 1024;

/** Below this, a loop copies faster than a call of `copy`. */
const LOOP_COPY_BYTES = 256;

/** Room that each call reuses, since fresh memory costs about as much as filling it. */
function reusedWords(): (least: number) => Int32Array {
  let words = new Int32Array(0);
  return (least) => (words.length < least ? (words = new Int32Array(least)) : words);
}

const leafRoom = reusedWords();
/** Two arrays to hash back and forth between. */
const levelRooms = [reusedWords(), reusedWords()];

/** Copies bytes into words that are zero. */
function copyToWords(source: DataView, start: number, end: number, words: Int32Array, word: number): void {
  let at = start;
  for (; at + 4 <= end; at += 4) words[word++] = source.getInt32(at, true);
  for (let shift = 0; at < end; at++, shift += 8) words[word] |= source.getUint8(at) << shift;
}

/** Pads each payload to 2^depth hashes' length, folds those pairwise, then hashes in the length. */
function hashPayloads(
  { offsets, payloads }: Entries,
  indexes: number[],
  depth: number,
  leaves: Int32Array,
): void {
  const { length: count } = indexes;
  const source = new DataView(payloads.buffer, payloads.byteOffset, payloads.length);
  const paddedWords = LEAF_WORDS << depth;
  let [level, next] = levelRooms.map((room) => room(count * Math.max(paddedWords, 2 * LEAF_WORDS)));
  const padded = asBuffer(level.fill(0, 0, count * paddedWords));
  for (let i = 0; i < count; i++) {
    const start = offsets[indexes[i]] | 0;
    const end = offsets[indexes[i] + 1] | 0;
    if (end - start <= LOOP_COPY_BYTES) copyToWords(source, start, end, level, i * paddedWords);
    else payloads.copy(padded, 4 * i * paddedWords, start, end);
  }
  for (let words = count * paddedWords; words > count * LEAF_WORDS; words /= 2) {
    hashPairs(asBuffer(level.subarray(0, words)), asBuffer(next));
    [level, next] = [next, level];
  }
  const pairs = next.subarray(0, 2 * count * LEAF_WORDS).fill(0);
  for (let i = 0; i < count; i++) {
    for (let w = 0; w < 8; w++) pairs[16 * i + w] = level[8 * i + w];
    pairs[16 * i + 8] = offsets[indexes[i] + 1] - offsets[indexes[i]];
  }
  hashPairs(asBuffer(pairs), asBuffer(level));
  for (let i = 0; i < count; i++) {
    const leaf = indexes[i] << 3;
    for (let w = 0; w < 6; w++) leaves[leaf + 1 + w] = level[8 * i + w];
    leaves[leaf + 7] |= level[8 * i + 6] & 0xffffff;
  }
}

/** Eight words an entry, in `space` if it is given. */
export function leavesOf(entries: Entries, space?: Int32Array): Int32Array {
  const { ids, parities, bursts, offsets, payloads } = entries;
  const length = ids.length * LEAF_WORDS;
  const words = space?.subarray(0, length) ?? new Int32Array(length);
  const isFilled = columnCalls(ids.length)?.fillShortLeaves(ids, parities, bursts, offsets, payloads, words);
  return isFilled ? words : fillLeaves(entries, words.fill(0));
}

/** Into words that are zero. For short payloads it is the reference that the kernel is tested against. */
export function fillLeaves(entries: Entries, words: Int32Array): Int32Array {
  const { ids, parities, bursts, offsets, payloads } = entries;
  const source = new DataView(payloads.buffer, payloads.byteOffset, payloads.length);
  const longByDepth: number[][] = [];
  const hasBursts = bursts.length > 0;

  // This loop runs for every message on every server, so it allocates nothing on its usual path.
  for (let i = 0, count = ids.length, end = offsets[0] | 0; i < count; i++) {
    const start = end;
    end = offsets[i + 1] | 0;
    const leaf = i << 3;
    let tag = ((parities[i >> 3] >> (i & 7)) & 1) << PARITY_BIT;
    if (hasBursts) tag |= ((bursts[i >> 3] >> (i & 7)) & 1) << BURST_BIT;
    words[leaf] = ids[i];
    if (end - start > BODY_BYTES) {
      words[leaf + 7] = (tag | TAG_HASHED) << 24;
      (longByDepth[treeDepth(Math.ceil((end - start) / HASH_BYTES))] ??= []).push(i);
      continue;
    }
    words[leaf + 7] = (tag | (end - start)) << 24;
    copyToWords(source, start, end, words, leaf + 1);
  }

  longByDepth.forEach((indexes, depth) => {
    const step = Math.ceil(HASHING_BYTES / (HASH_BYTES << depth));
    for (let at = 0; at < indexes.length; at += step) {
      hashPayloads(entries, indexes.slice(at, at + step), depth, words);
    }
  });
  return words;
}

export function leafOf(id: number, entry: Entry): Buffer {
  return asBuffer(leavesOf(toColumns(Uint32Array.of(id), [entry])));
}

/** The leaves, valid until the next call of this or of `rootOf`. */
export function passingLeavesOf(entries: Entries): Int32Array {
  return leavesOf(entries, leafRoom(entries.ids.length * LEAF_WORDS));
}

export function rootOf(entries: Entries): Buffer {
  const words = entries.ids.length * LEAF_WORDS;
  const spare = leafRoom(2 * words).subarray(words);
  return rootInPlace(asBuffer(passingLeavesOf(entries)), asBuffer(spare));
}
