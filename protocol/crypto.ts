import {
  aggregateSerializedSignatures,
  PublicKey,
  SecretKey,
  Signature,
  verify,
  verifyMultipleAggregateSignatures,
} from '@chainsafe/blst';
import sodium from 'sodium-native';
import { asBuffer } from './bytes.js';
import { sumKeys } from './key-sum.js';
import {
  type Crypto,
  multiKeyMaterial,
  SIGNATURE_BYTES,
  type Signer,
  SIGNING_KEY_BYTES,
  signingSecret,
  unlessMalformed,
} from './schemes.js';

export * from './schemes.js';

export function multiSecret(seed: Buffer): Buffer {
  return asBuffer(SecretKey.fromKeygen(multiKeyMaterial(seed)).toBytes());
}

/** What a signer's `multiSign` gives, from its `multiSecret` alone. */
export function shareBy(secret: Uint8Array, statement: Uint8Array): Buffer {
  return asBuffer(SecretKey.fromBytes(secret).sign(statement).toBytes(false));
}

export function signerFromSecrets(ed25519Secret: Buffer, blsSecret: Buffer): Signer {
  const signingKey = Buffer.alloc(SIGNING_KEY_BYTES);
  const expanded = Buffer.alloc(sodium.crypto_sign_SECRETKEYBYTES);
  sodium.crypto_sign_seed_keypair(signingKey, expanded, ed25519Secret);
  const secret = SecretKey.fromBytes(blsSecret);
  return {
    signingKey,
    multiKey: asBuffer(secret.toPublicKey().toBytes(false)),
    sign(statement) {
      const signature = Buffer.allocUnsafe(SIGNATURE_BYTES);
      sodium.crypto_sign_detached(signature, statement, expanded);
      return signature;
    },
    multiSign: (statement) => asBuffer(secret.sign(statement).toBytes(false)),
  };
}

export const realCrypto: Crypto = {
  signer: (seed) => signerFromSecrets(signingSecret(seed), multiSecret(seed)),

  verify: (signingKey, statement, signature) =>
    signingKey.length === SIGNING_KEY_BYTES &&
    signature.length === SIGNATURE_BYTES &&
    sodium.crypto_sign_verify_detached(signature, statement, signingKey),

  multiVerify: (multiKey, statement, signature) =>
    unlessMalformed(() =>
      verify(statement, PublicKey.fromBytes(multiKey), Signature.fromBytes(signature), false, true),
    ) ?? false,

  aggregate: (shares) =>
    unlessMalformed(() => asBuffer(aggregateSerializedSignatures([...shares]).toBytes())),

  sumKeys,

  verifyPossessions: (possessions) =>
    unlessMalformed(() =>
      verifyMultipleAggregateSignatures(
        possessions.map(({ multiKey, statement, proof }) => ({
          msg: statement,
          pk: PublicKey.fromBytes(multiKey, true),
          sig: Signature.fromBytes(proof, true, true),
        })),
      ),
    ) ?? false,
};
