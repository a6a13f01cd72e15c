import type { BatchKind } from './batch.js';
import { bitmapBytes, hasBit, HASH_BYTES, readWords } from './bytes.js';
import { bytes, fixed, type Infer, record, uint } from './codec.js';
import { certificateShape, type Committee } from './committee.js';
import type { Entry } from './entry.js';
import { leafOf } from './leaves.js';
import { LIMITS } from './limits.js';
import { rootFromProof, treeDepth } from './merkle.js';
import {
  openOutcome,
  type OutcomeProof,
  outcomesFormat,
  OutcomeTree,
  placeFields,
  refusalsOf,
} from './outcomes.js';
import { paddedRootFromPath, PaddedTree } from './padded-tree.js';
import { assignmentTree, signUpsFormat } from './sign-up.js';
import { assignmentStatement, completionStatement } from './statements.js';

const BITS_PER_LEAF = 8 * HASH_BYTES;

/** A completion certificate, which doubles as a legitimacy proof. */
export const completionShape = record({
  height: uint(),
  root: fixed(HASH_BYTES),
  refusals: fixed(HASH_BYTES),
  certificate: certificateShape,
});
export type Completion = Infer<typeof completionShape>;

/** Version 1 of `OutcomeProof`, which says only whether the entry was refused. */
export const deliveryProofShape = record({
  ...placeFields,
  /** Empty if the batch had no refusal; otherwise the 256 bits around the entry's own, and their path. */
  refusalPath: bytes((1 + treeDepth(LIMITS.batchEntries / BITS_PER_LEAF)) * HASH_BYTES),
  certificate: certificateShape,
});
export type DeliveryProof = Infer<typeof deliveryProofShape>;

export function verifyCompletion(committee: Committee, completion: Completion): boolean {
  const signed = completionStatement(committee.epoch.id, completion);
  return committee.verify(completion.certificate, signed, committee.plurality);
}

/** For a version 1 proof. Undefined if it is false. */
export function verifyDelivery(
  committee: Committee,
  claim: { id: number; entry: Entry; height: number; proof: DeliveryProof },
): { completion: Completion; refused: boolean } | undefined {
  const { id, entry, height, proof } = claim;
  const root = rootFromProof(leafOf(id, entry), proof);
  const refusals = paddedRootFromPath(bitmapBytes(proof.count), proof.index >>> 3, proof.refusalPath);
  if (!root || !refusals) return undefined;
  const completion = { height, root, refusals, certificate: proof.certificate };
  if (!verifyCompletion(committee, completion)) return undefined;
  return { completion, refused: hasBit(proof.refusalPath, proof.index % BITS_PER_LEAF) };
}

/** What f+1 servers say became of an entry, or undefined if the proof is false. */
export function verifyOutcome(
  committee: Committee,
  claim: { id: number; entry: Entry; height: number; proof: OutcomeProof },
): { completion: Completion; cell: Buffer } | undefined {
  const { id, entry, height, proof } = claim;
  const root = rootFromProof(leafOf(id, entry), proof);
  const opened = openOutcome(proof);
  if (!root || !opened) return undefined;
  const completion = { height, root, refusals: opened.commitment, certificate: proof.certificate };
  return verifyCompletion(committee, completion) ? { completion, cell: opened.cell } : undefined;
}

/** What delivery made of a batch: its encoded `Outcomes`, or the ids of the sign-ups. */
export interface Outcome {
  readonly height: number;
  readonly outcome: Buffer;
}

/** What servers sign for an outcome; undefined if it cannot belong to this batch. */
export function outcomeStatement(
  epochId: Buffer,
  batch: { kind: BatchKind; root: Buffer; body: () => Buffer },
  { height, outcome }: Outcome,
): Buffer | undefined {
  if (batch.kind === 'messages') {
    const outcomes = outcomesFormat.decode(outcome);
    if (!outcomes?.runs.length) return undefined;
    return completionStatement(epochId, {
      height,
      root: batch.root,
      refusals: new OutcomeTree(outcomes).commitment,
    });
  }
  const signUps = signUpsFormat.decode(batch.body());
  if (!signUps || outcome.length !== 4 * signUps.length) return undefined;
  return assignmentStatement(epochId, assignmentTree(readWords(outcome), signUps).root);
}

/** What servers sign besides for a batch that holds a version 1 client. `outcomeStatement` has accepted the outcome. */
export function v1OutcomeStatement(epochId: Buffer, root: Buffer, { height, outcome }: Outcome): Buffer {
  const refusals = new PaddedTree(refusalsOf(outcomesFormat.decode(outcome)!)).root;
  return completionStatement(epochId, { height, root, refusals });
}
