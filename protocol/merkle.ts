import { EMPTY, hash, HASH_BYTES, hashed } from './bytes.js';
import { columnCalls } from './column-calls.js';
import { choosePairHasher } from './pair-hasher.js';
import { PAIR_BYTES, type PairHasher } from './reference-hasher.js';

const HASH_WORDS = HASH_BYTES / 4;
const pathWords = new Int32Array(32 * HASH_WORDS);
const pathBytes = Buffer.from(pathWords.buffer);

function wordsOf(bytes: Buffer): Int32Array {
  const aligned = bytes.byteOffset % 4 === 0 ? bytes : new Uint8Array(bytes);
  return new Int32Array(aligned.buffer, aligned.byteOffset, aligned.length / 4);
}

let pairHasher: PairHasher | undefined;

/** SHA-256 of each 64 bytes of `pairs`, into the start of `hashes`. The two must not overlap. */
export function hashPairs(pairs: Buffer, hashes: Buffer): void {
  hashed.bytes += pairs.length;
  const done = columnCalls(pairs.length / PAIR_BYTES)?.hashSomePairs(pairs, hashes) ?? 0;
  if (done < pairs.length)
    (pairHasher ??= choosePairHasher())(pairs.subarray(done), hashes.subarray(done / 2, pairs.length / 2));
}

/** The count fixes the depth, so no inner node can pass for a leaf. */
function bindCount(top: Uint8Array, count: number): Buffer {
  const counted = Buffer.alloc(4);
  counted.writeUInt32LE(count);
  return hash(top, counted);
}

export function treeDepth(count: number): number {
  return 32 - Math.clz32(count - 1);
}

/** A tree over one or more 32-byte leaves. A node without a sibling is paired with zeros. */
export class MerkleTree {
  readonly root: Buffer;
  readonly count: number;
  private readonly levels: Int32Array[] = [];

  constructor(leaves: Buffer) {
    this.count = leaves.length / HASH_BYTES;
    let level = leaves;
    while (level.length > HASH_BYTES) {
      if (level.length % PAIR_BYTES !== 0) level = Buffer.concat([level], level.length + HASH_BYTES);
      this.levels.push(wordsOf(level));
      const parents = Buffer.allocUnsafe(level.length / 2);
      hashPairs(level, parents);
      level = parents;
    }
    this.root = bindCount(level, this.count);
  }

  /** The siblings from the leaf upwards. */
  path(index: number): Buffer {
    if (this.count === 1) return EMPTY;
    for (let depth = 0; depth < this.levels.length; depth++) {
      const level = this.levels[depth];
      const sibling = ((index >>> depth) ^ 1) * HASH_WORDS;
      // A loop beats Buffer.copy at this size, and a broker runs it thirty times a message.
      for (let i = 0; i < HASH_WORDS; i++) pathWords[depth * HASH_WORDS + i] = level[sibling + i];
    }
    const path = Buffer.allocUnsafe(this.levels.length * HASH_BYTES);
    pathBytes.copy(path);
    return path;
  }
}

/** The root that `MerkleTree` gives, with no allocation: it overwrites the leaves, and `spare`, which is as long. */
export function rootInPlace(leaves: Buffer, spare: Buffer): Buffer {
  let [level, next, length] = [leaves, spare, leaves.length];
  while (length > HASH_BYTES) {
    const paired = length - (length % PAIR_BYTES);
    hashPairs(level.subarray(0, paired), next);
    if (paired < length) {
      hashPairs(Buffer.concat([level.subarray(paired, length)], PAIR_BYTES), next.subarray(paired / 2));
    }
    [level, next, length] = [next, level, length - paired / 2];
  }
  return bindCount(level.subarray(0, HASH_BYTES), leaves.length / HASH_BYTES);
}

export interface MerkleProof {
  readonly count: number;
  readonly index: number;
  readonly path: Buffer;
}

/** The root that a proof leads to, or undefined if it has the wrong shape. */
export function rootFromProof(leaf: Buffer, { count, index, path }: MerkleProof): Buffer | undefined {
  if (index >= count || path.length !== treeDepth(count) * HASH_BYTES) return undefined;
  const pair = Buffer.allocUnsafe(PAIR_BYTES);
  const node = Buffer.from(leaf);
  for (let depth = 0; depth * HASH_BYTES < path.length; depth++) {
    const side = ((index >>> depth) & 1) * HASH_BYTES;
    pair.set(node, side);
    path.copy(pair, HASH_BYTES - side, depth * HASH_BYTES, (depth + 1) * HASH_BYTES);
    hashPairs(pair, node);
  }
  return bindCount(node, count);
}
