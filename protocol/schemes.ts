/** What the signature schemes are, whichever library provides them. */
import { hkdf } from '@noble/hashes/hkdf.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { asBuffer } from './bytes.js';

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

/** The libraries throw on bytes that are not a point. */
export function unlessMalformed<T>(attempt: () => T): T | undefined {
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

/** What the BLS standard's KeyGen makes a seed's secret key from. */
export function multiKeyMaterial(seed: Buffer): Buffer {
  return derive(seed, 'bls');
}
