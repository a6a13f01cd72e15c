import { hash } from '../../../protocol/bytes.js';
import { array, bytes, type Shape } from '../../../protocol/codec.js';
import { LIMITS } from '../../../protocol/limits.js';

export type Payloads = Buffer[];

const list = array(bytes(LIMITS.orderedPayloadBytes), LIMITS.proposalPayloads);
/** The payloads of a full proposal with their lengths. */
export const ENCODED_PAYLOADS_BYTES = LIMITS.proposalBytes + 4 * LIMITS.proposalPayloads;

/** The payloads of one proposal, bounded in number and in total size. */
export const payloadsShape: Shape<Payloads> = {
  schema: list.schema,
  walk(cursor) {
    const start = cursor.offset;
    return list.walk(cursor) && cursor.offset - start <= ENCODED_PAYLOADS_BYTES;
  },
};

/** A payload's hash, in a form that can key a map. */
export function keyOf(payload: Buffer): string {
  return hash(payload).toString('latin1');
}

export function digestOf(payloads: readonly Buffer[]): Buffer {
  return hash(...payloads.map((payload) => hash(payload)));
}
