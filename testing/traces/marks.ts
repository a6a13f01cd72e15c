/** Tells whose message an actor's message is about from the bytes in it, so that it may have any shape. */
import type { TraceEvent } from '../../actors/runtime/tracer.js';
import { asBuffer, hash, HASH_BYTES } from '../../protocol/bytes.js';
import { NO_ROOT } from '../../protocol/witness.js';

/** Bytes that only one submission or one batch has: a client's signature or share, a root or a digest. */
interface Mark {
  readonly bytes: Buffer;
  /** It stands for the followed message up to the event with this id, and for another one after that. */
  ownUntilId: number;
}

/** All the bytes in a message, however deep, that are long enough to hold a mark. */
export function bytesIn(value: unknown, found: Buffer[] = [], seen = new Set<object>()): Buffer[] {
  if (typeof value === 'string') {
    for (const [digits] of value.matchAll(/[0-9a-f]{64,}/gi)) found.push(Buffer.from(digits, 'hex'));
  }
  if (typeof value !== 'object' || value === null || seen.has(value)) return found;
  seen.add(value);
  if (ArrayBuffer.isView(value)) {
    if (value instanceof Uint8Array && value.length >= HASH_BYTES) found.push(asBuffer(value));
    return found;
  }
  const fields = value instanceof Map || value instanceof Set ? value.entries() : Object.entries(value);
  // A legitimacy proof names an earlier batch, but is part of a later submission.
  for (const [name, field] of fields) if (name !== 'legitimacy') bytesIn(field, found, seen);
  return found;
}

/** The marks of every message in a trace, and which of them are the followed one's. */
export class Marks {
  private readonly byPrefix = new Map<number, Mark[]>();

  constructor(
    events: readonly TraceEvent[],
    ownSteps: ReadonlySet<TraceEvent | undefined>,
    receiptId: number,
  ) {
    const clientSteps = new Map<number | undefined, TraceEvent>();
    for (const event of events) {
      if (event.kind === 'step') {
        const { root, digest } = event.subject;
        const isOwn = ownSteps.has(event);
        // The client's later burst of the same bytes can have the same root, but never the same digest.
        if (root) this.add(Buffer.from(root, 'hex'), isOwn ? receiptId : -1);
        if (digest) this.add(Buffer.from(digest, 'hex'), isOwn ? Infinity : -1);
        if (event.step === 2 || event.step === 6) clientSteps.set(event.id, event);
      } else if (event.kind === 'emitted' && clientSteps.has(event.cause)) {
        const { request } = event.message as { request?: { signature?: Buffer; share?: Buffer } };
        const signed = request?.signature ?? request?.share;
        if (signed) this.add(signed, ownSteps.has(clientSteps.get(event.cause)) ? Infinity : -1);
      }
    }
  }

  /** `own` if the followed message is among those that the bytes are about; undefined if they name none. */
  ownerOf(contents: readonly Buffer[], eventId: number): 'own' | 'other' | undefined {
    // A batch does not hold its own digest.
    const marks = contents.flatMap((bytes) => [...this.within(bytes), ...this.within(hash(bytes))]);
    if (marks.length === 0) return undefined;
    return marks.some(({ ownUntilId }) => eventId <= ownUntilId) ? 'own' : 'other';
  }

  private add(bytes: Buffer, ownUntilId: number): void {
    if (bytes.length < HASH_BYTES || bytes.equals(NO_ROOT)) return;
    const alike = this.byPrefix.get(bytes.readInt32LE()) ?? [];
    const known = alike.find((mark) => mark.bytes.equals(bytes));
    if (known) known.ownUntilId = Math.max(known.ownUntilId, ownUntilId);
    else this.byPrefix.set(bytes.readInt32LE(), [...alike, { bytes, ownUntilId }]);
  }

  private *within(bytes: Buffer): Iterable<Mark> {
    for (let at = 0; at + HASH_BYTES <= bytes.length; at++) {
      const alike = this.byPrefix.get(bytes.readInt32LE(at));
      if (alike) yield* alike.filter((mark) => mark.bytes.equals(bytes.subarray(at, at + mark.bytes.length)));
    }
  }
}
