/** Idempotency keys, as callers spell them and as they are stored. */
import { hash } from '../../protocol/bytes.js';
import { badInput } from '../../nodes/text.js';
import { array, type Codec, codec, fixed, record, uint } from '../../protocol/codec.js';
import { LIMITS } from '../../protocol/limits.js';

const VERSION = 1;
const KEY_BYTES = 16;

/** The start of a key's hash, one character a byte, so that every key costs the same. */
export type Key = string;

/** The keys of one burst. Bursts that have keys are numbered from 1. */
export interface BurstKeys {
  readonly number: number;
  /** When the burst was answered, or 0 before that. */
  readonly atMs: number;
  /** The size of its stored receipt, or 0 before there is one. */
  readonly receiptBytes: number;
  /** Each with the place of its message in the burst. */
  readonly keys: readonly { readonly key: Key; readonly index: number }[];
}

/** The value of an `Idempotency-Key` header, which may be in double quotes. */
export function parseKey(header: string): Key {
  const text = /^"(.*)"$/.exec(header)?.[1] ?? header;
  if (!/^[ -~]+$/.test(text) || text.length > LIMITS.idempotencyKeyBytes)
    throw badInput(
      `An Idempotency-Key is 1 to ${LIMITS.idempotencyKeyBytes} ASCII characters. Use a random UUID.`,
    );
  return hash(Buffer.from(text)).toString('latin1', 0, KEY_BYTES);
}

const stored = codec(
  record({
    version: uint(),
    number: uint(),
    atMs: uint(),
    receiptBytes: uint(),
    keys: array(
      record({ key: fixed(KEY_BYTES), index: uint(LIMITS.burstMessages - 1) }),
      LIMITS.burstMessages,
    ),
  }),
);

/** The note in an identity's memo, and a record of the key table. */
export const burstKeysFormat: Codec<BurstKeys> = {
  encode: ({ keys, ...rest }) =>
    stored.encode({
      ...rest,
      version: VERSION,
      keys: keys.map(({ key, index }) => ({ key: Buffer.from(key, 'latin1'), index })),
    }),
  decode(bytes) {
    const decoded = stored.decode(bytes);
    if (decoded?.version !== VERSION) return undefined;
    const { number, atMs, receiptBytes, keys } = decoded;
    return {
      number,
      atMs,
      receiptBytes,
      keys: keys.map(({ key, index }) => ({ key: key.toString('latin1'), index })),
    };
  },
};

/** Stands for a burst whose keys are kept elsewhere, or no longer. */
export function numberAlone(number: number): BurstKeys {
  return { number, atMs: 0, receiptBytes: 0, keys: [] };
}
