/**
 * Clients' messages lie back to back, each after four bytes of length. A signed one starts with the paper's header of
 * 80 bytes: the signature, the client's id and a sequence number.
 */
import { randomFillSync } from 'node:crypto';
import type { Signed } from '../../../actors/verifier/jobs.js';
import { SIGNATURE_BYTES } from '../../../protocol/crypto.js';
import type { Population } from '../../population.js';

const [LENGTH_BYTES, HEADER_BYTES] = [4, SIGNATURE_BYTES + 16];

/** The room that one message takes. */
export const framedBytes = (messageBytes: number, isSigned: boolean): number =>
  LENGTH_BYTES + (isSigned ? HEADER_BYTES : 0) + messageBytes;

/** Visits each message in turn, and returns how many there are. Undefined if the last is cut short. */
export function walkMessages(
  messages: Buffer,
  visit?: (start: number, end: number) => void,
): number | undefined {
  const [view, { length }] = [new DataView(messages.buffer, messages.byteOffset), messages];
  let at = 0;
  let count = 0;
  for (; at + LENGTH_BYTES <= length; count++) {
    const start = at + LENGTH_BYTES;
    at = start + view.getUint32(at, true);
    visit?.(start, at);
  }
  return at === length ? count : undefined;
}

/** What there is to check, with the keys from the directory. Undefined if a message has no whole header. */
export function signaturesIn(
  messages: Buffer,
  directory: Pick<Population, 'signingKeyOf'>,
): Signed[] | undefined {
  const all: Signed[] = [];
  const count = walkMessages(messages, (start, end) => {
    if (end - start < HEADER_BYTES || end > messages.length) return;
    const statement = messages.subarray(start + SIGNATURE_BYTES, end);
    const signingKey = directory.signingKeyOf(Number(statement.readBigUInt64LE()));
    all.push({ signingKey, signature: messages.subarray(start, start + SIGNATURE_BYTES), statement });
  });
  return count === all.length ? all : undefined;
}

/** Random messages, from clients 0, 1, 2 and so on if `signing` is given. */
export function makeMessages(
  count: number,
  messageBytes: number,
  signing?: { people: Population; sequence: number },
): Buffer {
  const size = framedBytes(messageBytes, !!signing);
  const messages = randomFillSync(Buffer.alloc(count * size));
  for (let id = 0; id < count; id++) {
    const start = messages.writeUInt32LE(size - LENGTH_BYTES, id * size);
    if (!signing) continue;
    const statement = messages.subarray(start + SIGNATURE_BYTES, (id + 1) * size);
    statement.writeBigUInt64LE(BigInt(signing.sequence), statement.writeBigUInt64LE(BigInt(id)));
    messages.set(signing.people.sign(id, statement), start);
  }
  return messages;
}
