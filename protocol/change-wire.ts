/** The messages that nodes of different epochs exchange. The order of the variants is the format: add new ones at the end. */
import { HASH_BYTES } from './bytes.js';
import { handoverPageFields } from './chain.js';
import { NAME_BYTES } from './change.js';
import { array, bool, bytes, fixed, type Infer, nullable, record, text, uint, union } from './codec.js';
import { SHARE_BYTES } from './crypto.js';
import { LIMITS } from './limits.js';
import { bitmapShape } from './wire.js';

const hashShape = fixed(HASH_BYTES);
const epochShape = uint(LIMITS.changes);

/** One height of the log. A version 1 batch has no outcome. */
const pastEntryShape = record({
  skipped: bitmapShape,
  outcome: nullable(bytes(LIMITS.batchBytes)),
  bytes: bytes(LIMITS.batchBytes),
});
export type PastEntry = Infer<typeof pastEntryShape>;

export const changeWire = union({
  /** "I am in this epoch." Whoever is in an earlier one answers with the same. */
  askHandovers: { epoch: epochShape },
  handovers: handoverPageFields,
  /** Asks to have an approved change ordered. */
  change: { epoch: epochShape, payload: bytes(LIMITS.orderedPayloadBytes) },
  handoverShard: { epoch: epochShape, shard: fixed(SHARE_BYTES), wantsReply: bool },
  askSituation: { ordering: text(NAME_BYTES), app: text(NAME_BYTES) },
  situation: {
    epoch: epochShape,
    checkpoints: array(record({ index: uint(), digest: hashShape }), 3),
    /** It takes part in this epoch, is not still copying the log, and nobody contradicts its state. */
    isServing: bool,
    /** It has all that it will take over from the epoch before. */
    isComplete: bool,
    /** It has the backend and the application that were asked about. */
    canRun: bool,
  },
  /** A chunk of a checkpoint. */
  askPiece: { digest: hashShape },
  piece: { digest: hashShape, bytes: nullable(bytes(LIMITS.batchBytes)) },
  askPast: { height: uint() },
  /** Consecutive heights up to `height`, and the log's running digest before the first. None if that is not kept. */
  past: { height: uint(), before: hashShape, entries: array(pastEntryShape, LIMITS.logPageBatches) },
});
export type ChangeMessage = Infer<typeof changeWire>;
