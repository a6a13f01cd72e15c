import { pingVariants, sharedVariants } from '../actors/ordering/messages.js';
import { payloadsShape } from '../actors/ordering/support/payloads.js';
import { HASH_BYTES } from '../protocol/bytes.js';
import { array, codec, fixed, type Infer, nullable, record, uint, union } from '../protocol/codec.js';
import { cosignaturesShape } from '../protocol/committee.js';
import { SIGNATURE_BYTES } from '../protocol/crypto.js';
import { LIMITS } from '../protocol/limits.js';

const signature = fixed(SIGNATURE_BYTES);
const server = uint(LIMITS.servers - 1);
const roundFields = { view: uint(), index: uint() };
const voteFields = { ...roundFields, digest: fixed(HASH_BYTES) };

/** One attempt at one slot of the log. */
export interface Round {
  readonly view: number;
  readonly index: number;
}

export type Phase = 'write' | 'accept';

export const voteShape = record(voteFields);
export type Vote = Infer<typeof voteShape>;

/** A quorum of like votes. One of WRITEs is a lock; one of ACCEPTs proves a decision. */
export const quorumShape = record({
  ...voteFields,
  signatures: cosignaturesShape,
});
export type Quorum = Infer<typeof quorumShape>;
export const decisionProof = codec(quorumShape);

export const lockedValueShape = nullable(record({ lock: quorumShape, payloads: payloadsShape }));
export type LockedValue = Infer<typeof lockedValueShape>;

/** A server's signed word on the round of its lock, as it entered a view. */
const claimShape = record({ server, ...roundFields, signature });
export type Claim = Infer<typeof claimShape>;

const syncFields = {
  view: uint(),
  claims: array(claimShape, LIMITS.servers),
  carried: nullable(quorumShape),
};
export const syncShape = record(syncFields);
export type Sync = Infer<typeof syncShape>;

export const wire = union({
  ...sharedVariants,
  propose: { ...roundFields, payloads: payloadsShape },
  write: { ...voteFields, signature },
  accept: { ...voteFields, signature },
  stopdata: { view: uint(), locked: lockedValueShape, signature },
  sync: syncFields,
  ...pingVariants,
});
export type WireMessage = Infer<typeof wire>;

/** This server knows what the leader of its view may propose. */
export interface Synced {
  readonly type: 'synced';
}
