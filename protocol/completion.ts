import type { BatchKind } from './batch.js';
import { EMPTY, HASH_BYTES, hasBit, readWords } from './bytes.js';
import { bytes, fixed, type Infer, record, uint } from './codec.js';
import { certificateShape, type Committee } from './committee.js';
import type { Entry } from './entry.js';
import { leafOf } from './leaves.js';
import { LIMITS } from './limits.js';
import { MerkleTree, rootFromProof, treeDepth } from './merkle.js';
import { assignmentTree, signUpsFormat } from './sign-up.js';
import { assignmentStatement, completionStatement } from './statements.js';

const BITS_PER_LEAF = 8 * HASH_BYTES;
const NONE_REFUSED = Buffer.alloc(HASH_BYTES);

/** A completion certificate, which doubles as a legitimacy proof. */
export const completionShape = record({
  height: uint(),
  root: fixed(HASH_BYTES),
  refusals: fixed(HASH_BYTES),
  certificate: certificateShape,
});
export type Completion = Infer<typeof completionShape>;

export const inclusionFields = {
  count: uint(LIMITS.batchEntries),
  index: uint(LIMITS.batchEntries - 1),
  path: bytes(treeDepth(LIMITS.batchEntries) * HASH_BYTES),
};

/** With the entry and the height, this leads to the statement that the certificate signs. */
export const deliveryProofShape = record({
  ...inclusionFields,
  /** Empty if the batch had no refusal; otherwise the 256 bits around the entry's own, and their path. */
  refusalPath: bytes((1 + treeDepth(LIMITS.batchEntries / BITS_PER_LEAF)) * HASH_BYTES),
  certificate: certificateShape,
});
export type DeliveryProof = Infer<typeof deliveryProofShape>;

/** A tree over the bitmap of refused entries, so that a receipt stays small however many there are. */
export class RefusalTree {
  readonly commitment: Buffer;
  private readonly leaves: Buffer;
  private readonly tree: MerkleTree | undefined;

  /** An empty bitmap means that none was refused. */
  constructor(bitmap: Buffer) {
    this.leaves = Buffer.concat([bitmap], Math.ceil(bitmap.length / HASH_BYTES) * HASH_BYTES);
    this.tree = bitmap.length > 0 ? new MerkleTree(this.leaves) : undefined;
    this.commitment = this.tree?.root ?? NONE_REFUSED;
  }

  path(index: number): Buffer {
    if (!this.tree) return EMPTY;
    const leaf = Math.floor(index / BITS_PER_LEAF);
    return Buffer.concat([
      this.leaves.subarray(leaf * HASH_BYTES, (leaf + 1) * HASH_BYTES),
      this.tree.path(leaf),
    ]);
  }
}

function refusalsFromProof({ count, index, refusalPath }: DeliveryProof): Buffer | undefined {
  if (refusalPath.length === 0) return NONE_REFUSED;
  if (refusalPath.length < HASH_BYTES) return undefined;
  return rootFromProof(refusalPath.subarray(0, HASH_BYTES), {
    count: Math.ceil(count / BITS_PER_LEAF),
    index: Math.floor(index / BITS_PER_LEAF),
    path: refusalPath.subarray(HASH_BYTES),
  });
}

export function verifyCompletion(committee: Committee, completion: Completion): boolean {
  const signed = completionStatement(committee.clusterId, completion);
  return committee.verify(completion.certificate, signed, committee.plurality);
}

/** What f+1 servers say became of an entry, or undefined if the proof is false. */
export function verifyDelivery(
  committee: Committee,
  claim: { id: number; entry: Entry; height: number; proof: DeliveryProof },
): { completion: Completion; refused: boolean } | undefined {
  const { id, entry, height, proof } = claim;
  const root = rootFromProof(leafOf(id, entry), proof);
  const refusals = refusalsFromProof(proof);
  if (!root || !refusals) return undefined;
  const completion = { height, root, refusals, certificate: proof.certificate };
  if (!verifyCompletion(committee, completion)) return undefined;
  return { completion, refused: hasBit(proof.refusalPath, proof.index % BITS_PER_LEAF) };
}

/** What delivery made of a batch: the bitmap of refused entries, or the ids of the sign-ups. */
export interface Outcome {
  readonly height: number;
  readonly outcome: Buffer;
}

/** What servers sign for an outcome; undefined if it cannot belong to this batch. */
export function outcomeStatement(
  clusterId: Buffer,
  batch: { kind: BatchKind; root: Buffer; body: () => Buffer },
  { height, outcome }: Outcome,
): Buffer | undefined {
  if (batch.kind === 'messages') {
    return completionStatement(clusterId, {
      height,
      root: batch.root,
      refusals: new RefusalTree(outcome).commitment,
    });
  }
  const signUps = signUpsFormat.decode(batch.body());
  if (!signUps || outcome.length !== 4 * signUps.length) return undefined;
  return assignmentStatement(clusterId, assignmentTree(readWords(outcome), signUps).root);
}
