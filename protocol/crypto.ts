import {
  aggregateSerializedSignatures,
  PublicKey,
  SecretKey,
  Signature,
  verify,
  verifyMultipleAggregateSignatures,
} from '@chainsafe/blst';
import { hkdf } from '@noble/hashes/hkdf.js';
import { sha256 } from '@noble/hashes/sha2.js';
import sodium from 'sodium-native';
import { asBuffer } from './bytes.js';
import { sumKeys } from './key-sum.js';

export const SEED_BYTES = 32;
export const SIGNING_KEY_BYTES = 32;
export const SIGNATURE_BYTES = 64;
/** Keys and shares travel uncompressed: decompressing costs ten times as much as adding. */
export const MULTI_KEY_BYTES = 96;
export const SHARE_BYTES = 192;
export const MULTI_SIGNATURE_BYTES = 96;

export interface PublicKeys {
  /** Ed25519. */
  readonly signingKey: Buffer;
  /** BLS12-381, in G1. */
  readonly multiKey: Buffer;
}

export interface Signer extends PublicKeys {
  sign(statement: Buffer): Buffer;
  /** Returns a share of a multi-signature. */
  multiSign(statement: Buffer): Buffer;
}

/** A BLS signature by a key that nobody has validated yet. */
export interface Possession {
  readonly multiKey: Buffer;
  readonly statement: Buffer;
  readonly proof: Buffer;
}

/** The signature schemes. No method throws on bad bytes. */
export interface Crypto {
  signer(seed: Buffer): Signer;
  /** The one Ed25519 rule, on brokers and servers alike: libsodium's. */
  verify(signingKey: Buffer, statement: Buffer, signature: Buffer): boolean;
  /** Takes a share or an aggregate, and a validated key or a sum of such keys. */
  multiVerify(multiKey: Buffer, statement: Buffer, signature: Buffer): boolean;
  /** Undefined if there is no share or one is not a point. `multiVerify` checks the subgroup. */
  aggregate(shares: readonly Buffer[]): Buffer | undefined;
  /** Sums rows of a paged table of validated keys. Undefined for infinity. */
  sumKeys(pages: readonly Uint8Array[], rows: Uint32Array): Buffer | undefined;
  /** True if every key is valid and every proof holds. */
  verifyPossessions(possessions: readonly Possession[]): boolean;
}

/** blst throws on bytes that are not a point. */
function unlessMalformed<T>(attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch {
    return undefined;
  }
}

function derive(seed: Buffer, purpose: string): Buffer {
  return asBuffer(hkdf(sha256, seed, undefined, Buffer.from(`chopchop/1/${purpose}`), SEED_BYTES));
}

/** The RFC 8032 private key of a seed; a node's links prove the same key that it signs with. */
export function signingSecret(seed: Buffer): Buffer {
  return derive(seed, 'ed25519');
}

export function multiSecret(seed: Buffer): Buffer {
  return asBuffer(SecretKey.fromKeygen(derive(seed, 'bls')).toBytes());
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
