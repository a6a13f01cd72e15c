/** The directory's index: open addressing in shared memory, from a pair of keys to its id + 1. */
import sodium from 'sodium-native';
import { MULTI_KEY_BYTES, type PublicKeys, SIGNING_KEY_BYTES } from '../../protocol/crypto.js';
import { rowsOf } from '../../protocol/pages.js';

export interface KeySlots {
  readonly slots: Uint32Array;
  /** 16 secret bytes, so that clients cannot choose keys that collide. */
  readonly salt: Buffer;
}

const joined = Buffer.alloc(SIGNING_KEY_BYTES + MULTI_KEY_BYTES);
const digest = Buffer.alloc(sodium.crypto_shorthash_BYTES);

/** Where the search for these keys begins. */
export function firstSlot({ slots, salt }: KeySlots, { signingKey, multiKey }: PublicKeys): number {
  joined.set(signingKey);
  joined.set(multiKey, SIGNING_KEY_BYTES);
  sodium.crypto_shorthash(digest, joined, salt);
  return digest.readUIntLE(0, 6) % slots.length;
}

/** Enters a range of ids, while other threads enter others. No two ids have the same keys. */
export function fillSlots(
  input: KeySlots & {
    signingKeys: readonly Buffer[];
    multiKeys: readonly Buffer[];
    first: number;
    end: number;
  },
): void {
  const { slots, signingKeys, multiKeys } = input;
  for (let id = input.first; id < input.end; id++) {
    let slot = firstSlot(input, {
      signingKey: rowsOf(signingKeys, SIGNING_KEY_BYTES, id),
      multiKey: rowsOf(multiKeys, MULTI_KEY_BYTES, id),
    });
    while (Atomics.compareExchange(slots, slot, 0, id + 1) !== 0) slot = (slot + 1) % slots.length;
  }
}
