import { hash, HASH_BYTES, hex } from './bytes.js';
import { array, bytes, codec, fixed, type Infer, record, uint } from './codec.js';
import { certificateShape, type Committee } from './committee.js';
import {
  type Crypto,
  MULTI_KEY_BYTES,
  type PublicKeys,
  SHARE_BYTES,
  SIGNATURE_BYTES,
  type Signer,
  SIGNING_KEY_BYTES,
} from './crypto.js';
import { LIMITS } from './limits.js';
import { MerkleTree, rootFromProof, treeDepth } from './merkle.js';
import { assignmentStatement, signUpStatement } from './statements.js';

const keyFields = { signingKey: fixed(SIGNING_KEY_BYTES), multiKey: fixed(MULTI_KEY_BYTES) };

export const signUpShape = record({
  ...keyFields,
  signature: fixed(SIGNATURE_BYTES),
  possession: fixed(SHARE_BYTES),
});
export type SignUp = Infer<typeof signUpShape>;

/** The body of a batch of sign-ups. */
export const signUpsFormat = codec(array(signUpShape, LIMITS.signUpsPerBatch));

/** Proves to anyone that these keys have this id. One certificate covers a whole group. */
export const assignmentShape = record({
  id: uint(LIMITS.clients - 1),
  ...keyFields,
  count: uint(LIMITS.signUpsPerBatch),
  index: uint(LIMITS.signUpsPerBatch - 1),
  path: bytes(treeDepth(LIMITS.signUpsPerBatch) * HASH_BYTES),
  certificate: certificateShape,
});
export type Assignment = Infer<typeof assignmentShape>;

export function makeSignUp(clusterId: Buffer, signer: Signer): SignUp {
  const { signingKey, multiKey } = signer;
  const signed = signUpStatement(clusterId, signer);
  return { signingKey, multiKey, signature: signer.sign(signed), possession: signer.multiSign(signed) };
}

export function areValidSignUps(crypto: Crypto, clusterId: Buffer, signUps: readonly SignUp[]): boolean {
  const possessions = signUps.map((signUp) => ({
    multiKey: signUp.multiKey,
    statement: signUpStatement(clusterId, signUp),
    proof: signUp.possession,
  }));
  return (
    signUps.length > 0 &&
    signUps.every(({ signingKey, signature }, i) =>
      crypto.verify(signingKey, possessions[i].statement, signature),
    ) &&
    crypto.verifyPossessions(possessions)
  );
}

function assignmentLeaf(id: number, keys: PublicKeys): Buffer {
  const numbered = Buffer.allocUnsafe(4);
  numbered.writeUInt32LE(id);
  return hash(numbered, keys.signingKey, keys.multiKey);
}

export function assignmentTree(ids: Uint32Array, keys: readonly PublicKeys[]): MerkleTree {
  return new MerkleTree(Buffer.concat(keys.map((pair, i) => assignmentLeaf(ids[i], pair))));
}

export function verifyAssignment(committee: Committee, assignment: Assignment): boolean {
  const root = rootFromProof(assignmentLeaf(assignment.id, assignment), assignment);
  return (
    root !== undefined &&
    committee.verify(
      assignment.certificate,
      assignmentStatement(committee.epoch.id, root),
      committee.plurality,
    )
  );
}

/** What names a client apart from its id. It covers both of its keys, since each pair gets an id of its own. */
export function publicKeyOf({ signingKey, multiKey }: PublicKeys): string {
  return hex(hash(signingKey, multiKey));
}
