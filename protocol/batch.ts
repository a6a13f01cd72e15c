import { asBuffer, bitmapBytes, EMPTY, firstWhere, hasBit, readWords } from './bytes.js';
import { bytes, codec, fixed, nullable, record, uint } from './codec.js';
import { MULTI_SIGNATURE_BYTES, SIGNATURE_BYTES } from './crypto.js';
import { countMessages, type Entries } from './entry.js';
import { decodeIds, encodeIds } from './id-column.js';
import { LIMITS } from './limits.js';

/** Clients' entries and sign-ups take the same road: witness, ordering, certificate. */
export const BATCH_KINDS = ['messages', 'signUps'] as const;
export type BatchKind = (typeof BATCH_KINDS)[number];

const VERSION = 1;
export const NONCE_BYTES = 16;
const HEADER_BYTES = 8 + NONCE_BYTES;

/**
 * A broker lets a batch expire this many positions ahead, and servers accept twice as many. Until then
 * they remember it, so it is delivered once; afterwards they may forget it, ordered or not.
 */
export const BATCH_LIFETIME = 1024;

export interface SealedBatch {
  readonly kind: BatchKind;
  /** The last position, counting batches of both kinds, at which it may be delivered. */
  readonly expiry: number;
  readonly body: Buffer;
}

/** The nonce makes a new batch of the same entries, which a client needs to get a later certificate. */
export function sealBatch({ kind, expiry, body }: SealedBatch, nonce: Buffer): Buffer {
  const header = Buffer.from([VERSION, BATCH_KINDS.indexOf(kind), 0, 0, 0, 0, 0, 0]);
  header.writeUIntLE(expiry, 2, 6);
  return Buffer.concat([header, nonce, body]);
}

export function unsealBatch(sealed: Buffer): SealedBatch | undefined {
  if (sealed.length < HEADER_BYTES || sealed[0] !== VERSION || sealed[1] >= BATCH_KINDS.length)
    return undefined;
  return {
    kind: BATCH_KINDS[sealed[1]],
    expiry: sealed.readUIntLE(2, 6),
    body: sealed.subarray(HEADER_BYTES),
  };
}

/** An entry that its client did not multi-sign, with the number and signature that it submitted. */
export interface Straggler {
  readonly index: number;
  readonly sequence: number;
  readonly signature: Buffer;
}

export interface DistilledBatch {
  readonly entries: Entries;
  /** The sequence number of every entry that is not a straggler. */
  readonly sequence: number;
  /** Null exactly if every entry is a straggler. */
  readonly multiSignature: Buffer | null;
  /** Rows of index, sequence number and signature, by increasing index. */
  readonly stragglers: Buffer;
}

const STRAGGLER_BYTES = 2 + 6 + SIGNATURE_BYTES;
/** An entry's id, length and flags at their largest, and its row if it is a straggler. */
const ENTRY_OVERHEAD_BYTES = 5 + 4 + 1 + STRAGGLER_BYTES;
const BATCH_OVERHEAD_BYTES = 1024;

/** Whether entries fit one batch even if all of them turn out stragglers. */
export function fitsBatch(count: number, payloadBytes: number): boolean {
  const worstBytes = BATCH_OVERHEAD_BYTES + count * ENTRY_OVERHEAD_BYTES + payloadBytes;
  return count <= LIMITS.batchEntries && worstBytes <= LIMITS.batchBytes;
}

export function packStragglers(stragglers: readonly Straggler[]): Buffer {
  const rows = Buffer.allocUnsafe(stragglers.length * STRAGGLER_BYTES);
  stragglers.forEach(({ index, sequence, signature }, i) => {
    rows.writeUInt16LE(index, i * STRAGGLER_BYTES);
    rows.writeUIntLE(sequence, i * STRAGGLER_BYTES + 2, 6);
    rows.set(signature, i * STRAGGLER_BYTES + 8);
  });
  return rows;
}

export function stragglerCount(rows: Buffer): number {
  return rows.length / STRAGGLER_BYTES;
}

export function sliceStragglers(rows: Buffer, start: number, end: number): Buffer {
  return rows.subarray(start * STRAGGLER_BYTES, end * STRAGGLER_BYTES);
}

/** The entry that the n-th straggler is, or -1 past the last. */
export function stragglerIndex(rows: Buffer, n: number): number {
  return n * STRAGGLER_BYTES < rows.length ? rows.readUInt16LE(n * STRAGGLER_BYTES) : -1;
}

/** How many stragglers come before an entry. */
export function stragglersBefore(rows: Buffer, index: number): number {
  return firstWhere(stragglerCount(rows), (n) => stragglerIndex(rows, n) >= index);
}

export function stragglerSequence(rows: Buffer, n: number): number {
  return rows.readUIntLE(n * STRAGGLER_BYTES + 2, 6);
}

export function stragglerSignature(rows: Buffer, n: number): Buffer {
  return rows.subarray(n * STRAGGLER_BYTES + 8, (n + 1) * STRAGGLER_BYTES);
}

/** The ids of the entries that the multi-signature must cover: all that are not stragglers. */
export function multiSigners({ entries, stragglers }: DistilledBatch): Uint32Array {
  if (stragglers.length === 0) return entries.ids;
  let passed = 0;
  return entries.ids.filter((_, index) => {
    const isStraggler = index === stragglerIndex(stragglers, passed);
    if (isStraggler) passed++;
    return !isStraggler;
  });
}

const bodyFormat = codec(
  record({
    count: uint(LIMITS.batchEntries),
    sequence: uint(),
    multiSignature: nullable(fixed(MULTI_SIGNATURE_BYTES)),
    ids: bytes(5 * LIMITS.batchEntries),
    parities: bytes(bitmapBytes(LIMITS.batchEntries)),
    bursts: bytes(bitmapBytes(LIMITS.batchEntries)),
    /** Empty if all payloads have one size. */
    offsets: bytes(4 * (LIMITS.batchEntries + 1)),
    payloads: bytes(LIMITS.batchBytes),
    stragglers: bytes(STRAGGLER_BYTES * LIMITS.batchEntries),
  }),
);

export function encodeBatch({ entries, ...signatures }: DistilledBatch): Buffer {
  const { ids, offsets } = entries;
  const isUniform = offsets.every((offset, i) => offset === i * offsets[1]);
  return bodyFormat.encode({
    ...entries,
    ...signatures,
    count: ids.length,
    ids: encodeIds(ids),
    offsets: isUniform ? EMPTY : asBuffer(offsets),
  });
}

/** Batches of one message size follow each other, and can share their offsets. */
let lastUniform = Uint32Array.of(0);

function uniformOffsets(count: number, size: number): Uint32Array {
  if (lastUniform.length <= count || lastUniform[1] !== size)
    lastUniform = new Uint32Array(count + 1).map((_, i) => i * size);
  return lastUniform.subarray(0, count + 1);
}

function decodeOffsets(column: Buffer, count: number, payloadBytes: number): Uint32Array | undefined {
  if (column.length === 0)
    return payloadBytes % count === 0 ? uniformOffsets(count, payloadBytes / count) : undefined;
  const offsets = readWords(column);
  const spansAll = column.length === 4 * (count + 1) && offsets[0] === 0 && offsets[count] === payloadBytes;
  return spansAll && offsets.every((offset, i) => i === 0 || offset >= offsets[i - 1]) ? offsets : undefined;
}

/** Checks everything but the signatures: above all that ids increase, so no client is listed twice. */
export function decodeBatch(body: Buffer): DistilledBatch | undefined {
  const columns = bodyFormat.decode(body);
  if (!columns || columns.count === 0) return undefined;
  const { count, sequence, multiSignature, parities, bursts, payloads, stragglers } = columns;
  if (parities.length !== bitmapBytes(count)) return undefined;
  if (bursts.length !== 0 && bursts.length !== parities.length) return undefined;
  const ids = decodeIds(columns.ids, count);
  const offsets = decodeOffsets(columns.offsets, count, payloads.length);
  if (!ids || !offsets) return undefined;

  const distinctSizes = bursts.length === 0 && columns.offsets.length === 0 ? 1 : count;
  for (let i = 0; i < distinctSizes; i++) {
    if (countMessages(hasBit(bursts, i), payloads, offsets[i], offsets[i + 1]) === 0) return undefined;
  }

  const rows = stragglerCount(stragglers);
  if (!Number.isInteger(rows) || (rows === count) !== (multiSignature === null)) return undefined;
  for (let n = 0, previous = -1; n < rows; n++) {
    const index = stragglerIndex(stragglers, n);
    if (index <= previous || index >= count) return undefined;
    previous = index;
  }
  return { entries: { ids, parities, bursts, offsets, payloads }, sequence, multiSignature, stragglers };
}

/** What `decodeBatch` works out, as against what it finds in the bytes. */
export interface BatchLayout {
  readonly ids: Uint32Array;
  /** Undefined if all payloads have one size. */
  readonly offsets: Uint32Array | undefined;
}

/** Undefined unless the batch is well formed. */
export function layoutOf(body: Buffer): BatchLayout | undefined {
  const entries = decodeBatch(body)?.entries;
  if (!entries) return undefined;
  return {
    ids: entries.ids,
    offsets: entries.offsets.buffer === lastUniform.buffer ? undefined : entries.offsets,
  };
}

/** What `decodeBatch` gives, in a time that does not grow with the batch. */
export function withLayout(body: Buffer, { ids, offsets }: BatchLayout): DistilledBatch {
  const { count, sequence, multiSignature, parities, bursts, payloads, stragglers } =
    bodyFormat.decode(body)!;
  offsets ??= uniformOffsets(count, payloads.length / count);
  return { entries: { ids, parities, bursts, offsets, payloads }, sequence, multiSignature, stragglers };
}
