import { sha256 } from '@noble/hashes/sha2.js';
import { HASH_BYTES } from './bytes.js';

export const PAIR_BYTES = 2 * HASH_BYTES;

/** SHA-256 of each 64 bytes. */
export type PairHasher = (pairs: Uint8Array, hashes: Uint8Array) => void;

export const referencePairHasher: PairHasher = (pairs, hashes) => {
  for (let at = 0; at < pairs.length; at += PAIR_BYTES) {
    hashes.set(sha256(pairs.subarray(at, at + PAIR_BYTES)), at / 2);
  }
};
