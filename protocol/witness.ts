import { HASH_BYTES } from './bytes.js';
import { codec, fixed, type Infer, oneOf, record, uint } from './codec.js';
import { type Committee, cosignaturesShape } from './committee.js';
import { WITNESSED_KINDS, witnessStatement } from './statements.js';

export const witnessShape = record({
  kind: oneOf(...WITNESSED_KINDS),
  digest: fixed(HASH_BYTES),
  root: fixed(HASH_BYTES),
  expiry: uint(),
  shards: cosignaturesShape,
});
export type Witness = Infer<typeof witnessShape>;

/** What the ordering layer orders. */
export const witnessFormat = codec(witnessShape);

/** Stands in for the root of a batch that has no tree. */
export const NO_ROOT = Buffer.alloc(HASH_BYTES);

export function verifyWitness(committee: Committee, witness: Witness): boolean {
  return committee.verifyCosignatures(
    witness.shards,
    witnessStatement(committee.epoch.id, witness),
    committee.plurality,
  );
}
