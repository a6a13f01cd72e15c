/**
 * Everything that Chop Chop and Rank sign: clients under the cluster's id, and servers under their epoch's.
 * The ordering backends have statements of their own.
 */
import { statement } from './committee.js';
import type { PublicKeys } from './crypto.js';
import type { Entry } from './entry.js';

/** Signed with both keys, so each vouches for the other and no rogue key gets an id. */
export function signUpStatement(clusterId: Buffer, keys: PublicKeys): Buffer {
  return statement('sign-up', clusterId, keys.signingKey, keys.multiKey);
}

/** By servers, over the tree of a group's ids and keys. */
export function assignmentStatement(epochId: Buffer, root: Buffer): Buffer {
  return statement('assignment', epochId, root);
}

/** By a client, once a session: "this link is mine". */
export function introductionStatement(clusterId: Buffer, id: number, binding: Buffer): Buffer {
  return statement('introduction', clusterId, id, binding);
}

/** Step 2. */
export function submissionStatement(clusterId: Buffer, id: number, sequence: number, entry: Entry): Buffer {
  return statement('submission', clusterId, id, sequence, 2 * +entry.parity + +entry.burst, entry.payload);
}

/** Step 5. The client's id is in its leaf. */
export function reductionStatement(clusterId: Buffer, root: Buffer, sequence: number): Buffer {
  return statement('reduction', clusterId, root, sequence);
}

/**
 * `messagesV1` is what version 1 servers witnessed as `messages`. Those batches leave no results in the state,
 * so the log itself says where results begin, whenever each server was upgraded.
 */
export const WITNESSED_KINDS = ['messagesV1', 'signUps', 'messages'] as const;
export type WitnessedKind = (typeof WITNESSED_KINDS)[number];
const WITNESS_LABELS = {
  messagesV1: 'witness-messages',
  signUps: 'witness-signUps',
  messages: 'witness-messages-2',
};

export interface Witnessed {
  readonly kind: WitnessedKind;
  readonly digest: Buffer;
  /** Zeros for sign-ups. */
  readonly root: Buffer;
  readonly expiry: number;
}

/** Step 10: "this batch is well formed, and I keep it until it is delivered or expires". */
export function witnessStatement(epochId: Buffer, { kind, digest, root, expiry }: Witnessed): Buffer {
  return statement(WITNESS_LABELS[kind], epochId, digest, root, expiry);
}

export interface Completed {
  readonly height: number;
  readonly root: Buffer;
  /** Commits to the outcomes of the entries; for version 1 clients, only to which were refused. */
  readonly refusals: Buffer;
}

/** Step 16. It is also the proof that sequence numbers up to `height` are legitimate. */
export function completionStatement(epochId: Buffer, { height, root, refusals }: Completed): Buffer {
  return statement('completion', epochId, height, root, refusals);
}

/** By an operator, with its server's key: "this epoch may end, and these terms follow it". */
export function approvalStatement(epochId: Buffer, termsDigest: Buffer): Buffer {
  return statement('approval', epochId, termsDigest);
}

/** Where an epoch ends. */
export interface Boundary {
  readonly height: number;
  /** Of the decision that held the change. */
  readonly index: number;
  /** The hash of the manifest of the checkpoint after that decision. */
  readonly checkpoint: Buffer;
}

/** By a quorum of servers: "this epoch has ended here, and these terms follow it". */
export function handoverStatement(epochId: Buffer, termsDigest: Buffer, boundary: Boundary): Buffer {
  return statement('handover', epochId, termsDigest, boundary.height, boundary.index, boundary.checkpoint);
}
