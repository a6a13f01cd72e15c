/** What the owner of an identity keeps beside its progress, in the same writes, so that the two never part. */
import { asBuffer } from '../protocol/bytes.js';
import { array, bool, bytes, type Codec, codec, nullable, record, text, uint } from '../protocol/codec.js';
import { LIMITS } from '../protocol/limits.js';
import type { Receipt } from '../protocol/receipt.js';
import type { Journal } from './store.js';

const VERSION = 1;
const [NOTE_BYTES, PROOF_BYTES, DELIVERY_BYTES] = [64 * 1024, 64 * 1024, 64];

/** Every program that opens the identity keeps the memo, whether or not it can read the note. */
export interface Memo {
  readonly note: Buffer;
  /** `awaited` ties the note to the pending burst. Whoever finishes that burst puts its receipt here. */
  readonly receipt?: Receipt | 'awaited';
}

/** The journal of an identity file, or of a progress file. */
export interface MemoJournal extends Journal {
  /** As it was when the journal was opened. */
  readonly savedMemo: Memo | undefined;
  /** Writes nothing by itself. It goes with the next write, and so with a `save` of the same synchronous run. */
  setMemo(memo: Memo): void;
  /** Writes the progress and the memo as they are. */
  flush(): Promise<void>;
}

const receiptRecord = codec(
  record({
    version: uint(),
    client: uint(),
    height: uint(),
    messages: array(bytes(LIMITS.messageBytes), LIMITS.burstMessages),
    proof: bytes(PROOF_BYTES),
    delivery: nullable(text(DELIVERY_BYTES)),
    results: nullable(array(bytes(LIMITS.resultBytes), LIMITS.burstMessages)),
    repeat: bool,
  }),
);

/** A receipt as it is stored. */
export const storedReceiptFormat: Codec<Receipt> = {
  encode: ({ client, height, messages, proof, delivery, results, repeat }) =>
    receiptRecord.encode({
      version: VERSION,
      client,
      height,
      messages: messages.map(asBuffer),
      proof: asBuffer(proof),
      delivery: delivery ?? null,
      results: results?.map(asBuffer) ?? null,
      repeat: repeat ?? false,
    }),
  decode(encoded) {
    const stored = receiptRecord.decode(encoded);
    if (stored?.version !== VERSION) return undefined;
    const { client, height, messages, proof, delivery, results, repeat } = stored;
    const optional = {
      ...(delivery !== null && { delivery }),
      ...(results && { results }),
      ...(repeat && { repeat }),
    };
    return { client, height, messages, proof, ...optional };
  },
};

const memoRecord = codec(
  record({
    version: uint(),
    note: bytes(NOTE_BYTES),
    isAwaited: bool,
    receipt: nullable(bytes(LIMITS.frameBytes)),
  }),
);

/** A memo as it is stored. */
export const memoFormat: Codec<Memo> = {
  encode: ({ note, receipt }) =>
    memoRecord.encode({
      version: VERSION,
      note,
      isAwaited: receipt === 'awaited',
      receipt: typeof receipt === 'object' ? storedReceiptFormat.encode(receipt) : null,
    }),
  decode(encoded) {
    const stored = memoRecord.decode(encoded);
    if (stored?.version !== VERSION) return undefined;
    const { note, isAwaited } = stored;
    if (!stored.receipt) return isAwaited ? { note, receipt: 'awaited' } : { note };
    const receipt = isAwaited ? undefined : storedReceiptFormat.decode(stored.receipt);
    return receipt && { note, receipt };
  },
};
