import { EMPTY, HASH_BYTES } from './bytes.js';
import { MerkleTree, rootFromProof } from './merkle.js';

const NO_BYTES = Buffer.alloc(HASH_BYTES);

/** A tree over any bytes, 32 to a leaf, so that a proof of one stays small however many there are. */
export class PaddedTree {
  /** Zeros if there are no bytes. */
  readonly root: Buffer;
  private readonly leaves: Buffer;
  private readonly tree: MerkleTree | undefined;

  constructor(bytes: Buffer) {
    this.leaves = Buffer.concat([bytes], Math.ceil(bytes.length / HASH_BYTES) * HASH_BYTES);
    this.tree = bytes.length > 0 ? new MerkleTree(this.leaves) : undefined;
    this.root = this.tree?.root ?? NO_BYTES;
  }

  /** The leaf that holds a byte, and that leaf's path. Empty if there are no bytes. */
  path(offset: number): Buffer {
    if (!this.tree) return EMPTY;
    const leaf = Math.floor(offset / HASH_BYTES);
    return Buffer.concat([
      this.leaves.subarray(leaf * HASH_BYTES, (leaf + 1) * HASH_BYTES),
      this.tree.path(leaf),
    ]);
  }
}

/** The root that a path leads to, in a tree over `length` bytes or none; undefined if it has the wrong shape. */
export function paddedRootFromPath(length: number, offset: number, path: Buffer): Buffer | undefined {
  if (path.length === 0) return NO_BYTES;
  if (path.length < HASH_BYTES) return undefined;
  return rootFromProof(path.subarray(0, HASH_BYTES), {
    count: Math.ceil(length / HASH_BYTES),
    index: Math.floor(offset / HASH_BYTES),
    path: path.subarray(HASH_BYTES),
  });
}
