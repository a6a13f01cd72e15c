/** What Narwhal's workers say to each other, to clients, and among their own actors. */
import type { OfType } from '../../../actors/runtime/actor.js';
import { HASH_BYTES } from '../../../protocol/bytes.js';
import { array, bytes, codec, fixed, type Infer, record, uint, union } from '../../../protocol/codec.js';
import { type Committee, cosignaturesShape, statement } from '../../../protocol/committee.js';
import { SIGNATURE_BYTES } from '../../../protocol/crypto.js';
import { LIMITS } from '../../../protocol/limits.js';

/** The paper's size of a batch: the bytes of its messages, with their lengths and headers. */
export const BATCH_BYTES = 500_000;
/** The most that a client sends in one frame. It holds the longest message. */
const BUNDLE_BYTES = 66_000;
/** The bundles in one batch, and the batches that a worker has under way or holds for one other. */
export const [MOST_BUNDLES, MOST_BATCHES] = [1024, 64];

const [digest, batch] = [fixed(HASH_BYTES), bytes(2 * BATCH_BYTES)];
const tags = array(uint(), MOST_BUNDLES);

/** Its bundles' tags, and all their messages back to back. */
export const batchFormat = codec(record({ tags, messages: bytes(BATCH_BYTES) }));

/** A quorum's word that it has stored a batch. Only these are ordered. */
export const certificateFormat = codec(record({ digest, signatures: cosignaturesShape }));
/** A decoded certificate. */
export type BatchCertificate = Infer<typeof certificateFormat>;

/** What a worker signs once a batch is on its disk. */
export const storedStatement = ({ clusterId }: Committee, digest: Buffer): Buffer =>
  statement('narwhal-stored', clusterId, digest);

/** All that goes over a link. */
export const wire = union({
  /** Messages from clients, under a tag by which they hear of the delivery. */
  bundle: { tag: uint(), messages: bytes(BUNDLE_BYTES) },
  batch: { batch },
  stored: { digest, signature: fixed(SIGNATURE_BYTES) },
  certificate: { payload: bytes(LIMITS.orderedPayloadBytes) },
  askBatch: { digest },
  delivered: { tags },
  ordering: { bytes: bytes(LIMITS.frameBytes) },
});
/** Any of those. */
export type WireMessage = Infer<typeof wire>;

/** One of them, as an actor gets it. */
export type Heard<T extends WireMessage['type']> = OfType<WireMessage, T> & { readonly from: number };

/** One of them, for some peers. A server's own index is allowed. */
export interface Send {
  readonly type: 'send';
  readonly to: readonly number[];
  readonly message: WireMessage;
}

/** Bundles that are to make up one batch: before their check, and after it. */
export interface Bundles<T extends 'sealed' | 'admitted'> {
  readonly type: T;
  readonly bundles: readonly Heard<'bundle'>[];
}

/** A batch on its way: made here, another worker's before and after its check, and ready for delivery. */
export interface Batch<T extends 'made' | 'examine' | 'sound' | 'unsound' | 'retrieved'> {
  readonly type: T;
  readonly digest: Buffer;
  readonly batch: Buffer;
}

/** A batch has been ordered. */
export interface Wanted extends BatchCertificate {
  readonly type: 'wanted';
}
