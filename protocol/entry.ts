import { bitmapBytes, EMPTY, hasBit, setBit } from './bytes.js';
import { bool, bytes, type Infer, record } from './codec.js';
import { LIMITS } from './limits.js';

/** What the paper calls a message: one client's part of one batch. */
export const entryShape = record({
  /** Alternates from one entry to the next, so that no two in a row are the same. */
  parity: bool,
  /** Whether the payload is several messages, each behind its length, or one as it is. */
  burst: bool,
  payload: bytes(LIMITS.burstBytes),
});
export type Entry = Infer<typeof entryShape>;

export const BURST_LENGTH_BYTES = 4;

/** Entries in columns, sorted by client id. */
export interface Entries {
  readonly ids: Uint32Array;
  /** One bit an entry. */
  readonly parities: Buffer;
  /** One bit an entry, or empty if there is no burst. */
  readonly bursts: Buffer;
  /** Entry i is `payloads` from `offsets[i]` to `offsets[i + 1]`. */
  readonly offsets: Uint32Array;
  readonly payloads: Buffer;
}

export function packEntry(parity: boolean, messages: readonly Uint8Array[]): Entry {
  if (messages.length === 1) return { parity, burst: false, payload: Buffer.from(messages[0]) };
  const payload = Buffer.allocUnsafe(
    messages.reduce((sum, { length }) => sum + BURST_LENGTH_BYTES + length, 0),
  );
  let at = 0;
  for (const message of messages) {
    payload.set(message, (at = payload.writeUInt32LE(message.length, at)));
    at += message.length;
  }
  return { parity, burst: true, payload };
}

/** The number of messages in a payload, or 0 if it is malformed or beyond a limit. */
export function countMessages(burst: boolean, payloads: Buffer, start: number, end: number): number {
  if (!burst) return end - start <= LIMITS.messageBytes ? 1 : 0;
  let [count, at] = [0, start];
  for (; at + BURST_LENGTH_BYTES <= end; count++) at += BURST_LENGTH_BYTES + payloads.readUInt32LE(at);
  // A lone message has one encoding only, so a receipt need not say which was used.
  return at === end && end - start <= LIMITS.burstBytes && count > 1 && count <= LIMITS.burstMessages
    ? count
    : 0;
}

export function isWellFormed({ burst, payload }: Entry): boolean {
  return countMessages(burst, payload, 0, payload.length) > 0;
}

/** The messages of a well-formed entry. */
export function unpackEntry({ burst, payload }: Entry): Buffer[] {
  if (!burst) return [payload];
  const messages = [];
  for (let at = 0; at < payload.length;) {
    const start = at + BURST_LENGTH_BYTES;
    at = start + payload.readUInt32LE(at);
    messages.push(payload.subarray(start, at));
  }
  return messages;
}

export function sameEntry(a: Entry, b: Entry): boolean {
  return a.parity === b.parity && a.burst === b.burst && a.payload.equals(b.payload);
}

export function entryAt({ parities, bursts, offsets, payloads }: Entries, index: number): Entry {
  return {
    parity: hasBit(parities, index),
    burst: hasBit(bursts, index),
    payload: payloads.subarray(offsets[index], offsets[index + 1]),
  };
}

/** A view of some entries. `start` is a multiple of eight. */
export function sliceEntries(entries: Entries, start: number, end: number): Entries {
  const { ids, parities, bursts, offsets, payloads } = entries;
  return {
    ids: ids.subarray(start, end),
    parities: parities.subarray(start / 8),
    bursts: bursts.subarray(start / 8),
    offsets: offsets.subarray(start, end + 1),
    payloads,
  };
}

export function toColumns(ids: Uint32Array, entries: readonly Entry[]): Entries {
  const parities = Buffer.alloc(bitmapBytes(ids.length));
  const bursts = entries.some((entry) => entry.burst) ? Buffer.alloc(parities.length) : EMPTY;
  const offsets = new Uint32Array(ids.length + 1);
  entries.forEach(({ parity, burst, payload }, i) => {
    if (parity) setBit(parities, i);
    if (burst) setBit(bursts, i);
    offsets[i + 1] = offsets[i] + payload.length;
  });
  return { ids, parities, bursts, offsets, payloads: Buffer.concat(entries.map((entry) => entry.payload)) };
}
