/** Every message on a link. The order of the variants is the format: add new ones at the end. */
import { bitmapBytes, HASH_BYTES } from './bytes.js';
import { array, bool, bytes, fixed, type Infer, nullable, oneOf, record, uint, union } from './codec.js';
import { completionShape, deliveryProofShape, inclusionFields } from './completion.js';
import { SHARE_BYTES, SIGNATURE_BYTES } from './crypto.js';
import { entryShape } from './entry.js';
import { LIMITS } from './limits.js';
import { assignmentShape, signUpShape } from './sign-up.js';
import { witnessShape } from './witness.js';

const hashShape = fixed(HASH_BYTES);
const shareShape = fixed(SHARE_BYTES);
const batchShape = bytes(LIMITS.batchBytes);
export const bitmapShape = bytes(bitmapBytes(LIMITS.batchEntries));

/** From a client to a broker. */
export const requestFormat = union({
  signUp: { signUp: signUpShape },
  /** Step 2. The client leaves out what it knows that the broker has. */
  submit: {
    sequence: uint(),
    entry: entryShape,
    signature: fixed(SIGNATURE_BYTES),
    introduction: nullable(record({ assignment: assignmentShape, signature: fixed(SIGNATURE_BYTES) })),
    legitimacy: nullable(completionShape),
  },
  /** Step 6. */
  reduce: { proposal: uint(), index: inclusionFields.index, share: shareShape },
});
export type Request = Infer<typeof requestFormat>;

/** From a broker to a client. */
export const replyFormat = union({
  assigned: { assignment: assignmentShape },
  /** Step 4. */
  include: {
    proposal: uint(),
    root: hashShape,
    sequence: uint(),
    ...inclusionFields,
    legitimacy: nullable(completionShape),
  },
  /** Step 18. */
  complete: { height: uint(), proof: deliveryProofShape },
  /** The broker has no room now. */
  wait: {},
});
export type Reply = Infer<typeof replyFormat>;

/** Among servers, brokers and readers. */
export const peerFormat = union({
  /** Step 8. */
  batch: { witness: bool, bytes: batchShape },
  askWitness: { digest: hashShape },
  /** Step 10. */
  witnessShard: { digest: hashShape, shard: fixed(SIGNATURE_BYTES) },
  /** `busy` asks the broker to wait, `missing` to send the batch again, and `expired` to seal it anew. */
  declined: { digest: hashShape, reason: oneOf('busy', 'missing', 'expired', 'invalid'), position: uint() },
  /** Step 12. */
  order: { witness: witnessShape },
  /** Step 16. */
  completionShard: {
    digest: hashShape,
    position: uint(),
    height: uint(),
    outcome: bitmapShape,
    shard: shareShape,
  },

  /** Step 13: the backend's own messages. */
  ordering: { bytes: bytes(LIMITS.frameBytes - 16) },
  /** Step 14. */
  askBatch: { digest: hashShape },
  retrieved: { digest: hashShape, bytes: nullable(batchShape) },
  /** The sender's durable checkpoints, and the last decision that it can no longer serve. */
  progress: { prunedIndex: uint(), checkpoints: array(record({ index: uint(), digest: hashShape }), 2) },
  askChunk: { digest: hashShape },
  chunk: { digest: hashShape, bytes: nullable(batchShape) },

  askStatus: {},
  status: {
    height: uint(),
    digest: hashShape,
    oldestHeight: uint(),
    clients: uint(),
    view: uint(),
    leader: uint(),
  },
  askLog: { height: uint() },
  /** Consecutive batches from `height` on; none if that is pruned or still to come. */
  log: {
    height: uint(),
    oldestHeight: uint(),
    newestHeight: uint(),
    batches: array(record({ skipped: bitmapShape, bytes: batchShape }), LIMITS.logPageBatches),
  },
  /** The query and the answer are JSON. */
  askState: { query: bytes(LIMITS.queryBytes) },
  state: { height: uint(), failed: bool, answer: bytes(LIMITS.batchBytes) },
});
export type PeerMessage = Infer<typeof peerFormat>;
