/** Every message on a link. The order of the variants is the format: add new ones at the end. */
import { bitmapBytes, HASH_BYTES } from './bytes.js';
import { handoverPageFields } from './chain.js';
import { array, bool, bytes, fixed, type Infer, nullable, oneOf, record, uint, union } from './codec.js';
import { completionShape, deliveryProofShape } from './completion.js';
import { SHARE_BYTES, SIGNATURE_BYTES } from './crypto.js';
import { entryShape } from './entry.js';
import { LIMITS } from './limits.js';
import { outcomeProofShape, placeFields } from './outcomes.js';
import { PACKED_RESULT_BYTES } from './results.js';
import { assignmentShape, signUpShape } from './sign-up.js';
import { witnessShape } from './witness.js';

const hashShape = fixed(HASH_BYTES);
const shareShape = fixed(SHARE_BYTES);
const batchShape = bytes(LIMITS.batchBytes);
export const bitmapShape = bytes(bitmapBytes(LIMITS.batchEntries));

/** The client leaves out what it knows that the broker has. */
const submitFields = {
  sequence: uint(),
  entry: entryShape,
  signature: fixed(SIGNATURE_BYTES),
  introduction: nullable(record({ assignment: assignmentShape, signature: fixed(SIGNATURE_BYTES) })),
  legitimacy: nullable(completionShape),
};
const shardFields = {
  digest: hashShape,
  position: uint(),
  height: uint(),
  outcome: batchShape,
  shard: shareShape,
};
const statusFields = {
  height: uint(),
  digest: hashShape,
  oldestHeight: uint(),
  clients: uint(),
  view: uint(),
  leader: uint(),
};
const driftShape = nullable(oneOf('outvoted', 'noQuorum'));
/** The most that a server says of why it is not ready. */
export const OBSTACLE_BYTES = 512;
/** The query and the answer are JSON. */
const queryFields = { query: bytes(LIMITS.queryBytes) };
const answerFields = { height: uint(), failed: bool, answer: batchShape };
/** How many of its latest state hashes a server keeps and shows. */
export const STATE_MARKS = 16;

/** From a client to a broker. */
export const requestFormat = union({
  signUp: { signUp: signUpShape },
  /** Step 2. */
  submit: submitFields,
  /** Step 6. */
  reduce: { proposal: uint(), index: placeFields.index, share: shareShape },
  /** From a client that reads `complete@2`. */
  'submit@2': { ...submitFields, wantsOutcome: bool },
  /** A request without an epoch is from the first. */
  'signUp@2': { signUp: signUpShape, epoch: uint(LIMITS.changes) },
  'submit@3': { ...submitFields, wantsOutcome: bool, epoch: uint(LIMITS.changes) },
  askHandovers: { epoch: uint(LIMITS.changes) },
});
/** Those that a broker's actors see. */
export type Request = Exclude<Infer<typeof requestFormat>, { type: 'askHandovers' }>;

/** From a broker to a client. */
export const replyFormat = union({
  assigned: { assignment: assignmentShape },
  /** Step 4. */
  include: {
    proposal: uint(),
    root: hashShape,
    sequence: uint(),
    ...placeFields,
    legitimacy: nullable(completionShape),
  },
  /** Step 18. */
  complete: { height: uint(), proof: deliveryProofShape },
  /** The broker has no room now. */
  wait: {},
  /** `results` are packed, and empty if there are none. */
  'complete@2': { height: uint(), proof: outcomeProofShape, results: bytes(PACKED_RESULT_BYTES) },
  /** Also the answer to any request from an earlier epoch. */
  handovers: handoverPageFields,
});
/** Those that a client's actors see. */
export type Reply = Exclude<Infer<typeof replyFormat>, { type: 'handovers' }>;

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
  completionShard: shardFields,

  /** Step 13: the backend's own messages. */
  ordering: { bytes: bytes(LIMITS.frameBytes - 16) },
  /** Step 14. */
  askBatch: { digest: hashShape },
  retrieved: { digest: hashShape, bytes: nullable(batchShape) },
  /** The sender's durable checkpoints, and the last decision that it can no longer serve. */
  progress: { prunedIndex: uint(), checkpoints: array(record({ index: uint(), digest: hashShape }), 3) },
  askChunk: { digest: hashShape },
  chunk: { digest: hashShape, bytes: nullable(batchShape) },

  askStatus: {},
  status: statusFields,
  askLog: { height: uint() },
  /** Consecutive batches from `height` on; none if that is pruned or still to come. */
  log: {
    height: uint(),
    oldestHeight: uint(),
    newestHeight: uint(),
    batches: array(record({ skipped: bitmapShape, bytes: batchShape }), LIMITS.logPageBatches),
  },
  askState: queryFields,
  state: answerFields,

  /** For a batch that holds a version 1 client, which needs a certificate of its own. */
  'order@2': { witness: witnessShape, wantsV1Shard: bool },
  'completionShard@2': { ...shardFields, v1Shard: shareShape },
  /** Hashes of the sender's state at some heights. */
  stateMarks: { marks: array(record({ height: uint(), digest: hashShape }), STATE_MARKS), wantsReply: bool },
  'askStatus@2': { wantsDrift: bool },
  'status@2': { ...statusFields, drift: driftShape },
  /** To be answered as soon as the server is at `height` or above. */
  askAnswer: { id: uint(), height: uint(), ...queryFields },
  answer: { id: uint(), ...answerFields },
  /** What f+1 servers vouch for, so that one is enough to fetch the batches and outcomes from. */
  askLogDigests: { height: uint() },
  logDigests: { height: uint(), oldestHeight: uint(), digests: array(hashShape, LIMITS.logPageBatches) },
  askOutcomes: { height: uint() },
  outcomes: { height: uint(), outcomes: array(batchShape, LIMITS.logPageBatches) },
  /** Step 12 for several batches that are ready together, and can share a decision. */
  orders: {
    orders: array(record({ witness: witnessShape, wantsV1Shard: bool }), LIMITS.batchesInFlightPerBroker),
  },
  'askStatus@3': { wantsDrift: bool, wantsReadiness: bool },
  /** `obstacle` is text, and null from a server that is ready. `hasBroker` is of those that it lists. */
  'status@3': {
    ...statusFields,
    drift: driftShape,
    obstacle: nullable(bytes(OBSTACLE_BYTES)),
    hasBroker: bool,
  },
});
export type PeerMessage = Infer<typeof peerFormat>;
