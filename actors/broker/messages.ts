/** What a broker's actors tell each other. Each message stands for many clients. */
import type { BatchKind } from '../../protocol/batch.js';
import type { Certificate } from '../../protocol/committee.js';
import type { Completion, Outcome } from '../../protocol/completion.js';
import type { PublicKeys } from '../../protocol/crypto.js';
import type { Entry } from '../../protocol/entry.js';
import type { MerkleTree } from '../../protocol/merkle.js';
import type { Reply, Request } from '../../protocol/wire.js';
import type { Witness } from '../../protocol/witness.js';
import type { Peer, Session } from '../../transport/ports.js';
import type { OfType, Self } from '../runtime/actor.js';

/** The requests of one kind that arrived in one turn of the event loop. */
export interface Requests<T extends Request['type']> {
  readonly type: T;
  readonly from: Peer;
  readonly requests: readonly { readonly session: Session; readonly request: OfType<Request, T> }[];
}

/** Replies for clients, each to one session. */
export interface Replies {
  readonly type: 'replies';
  readonly replies: readonly { readonly session: Session; readonly reply: Reply }[];
}

/** These clients' sessions have ended. */
export interface SessionsClosed {
  readonly type: 'closed';
  readonly sessions: readonly Session[];
}

/** All that a broker's gateway tells its actors. */
export type FromClients = Requests<'signUp'> | Requests<'submit'> | Requests<'reduce'> | SessionsClosed;

/** A client that has proved a session its own. */
export interface Caller extends PublicKeys {
  readonly id: number;
  readonly session: Session;
  /** The reducer sets it for a false signature, and the doorman ignores the session from then on. */
  barred: boolean;
}

/** One client's burst on its way into a batch. */
export interface Submission {
  /** The intake replaces it if the client comes back on a new session. */
  caller: Caller;
  readonly sequence: number;
  readonly entry: Entry;
  /** Unchecked until the reducer needs it. */
  readonly signature: Buffer;
  /** A verified proof that `sequence` is legitimate; null up to the height at which the epoch began. */
  readonly legitimacy: Completion | null;
}

/** Submissions whose clients are known, and whose sequence numbers are legitimate. */
export interface Identified {
  readonly type: 'identified';
  readonly from: Peer;
  readonly submissions: readonly Submission[];
}

/** Well-formed submissions, each from a different client than any other not yet settled. */
export interface Admitted {
  readonly type: 'admitted';
  readonly submissions: readonly Submission[];
  /** Whether more are about to follow, so that a batch should wait for them. */
  readonly more: boolean;
}

/** One or more submissions that fit one batch, in any order. */
export interface Proposed {
  readonly type: 'proposed';
  readonly submissions: readonly Submission[];
}

/** A batch on its way through the servers. */
export interface Parcel {
  readonly kind: BatchKind;
  readonly body: Buffer;
  readonly root: Buffer;
  /** What checking it costs beyond the aggregate, in Ed25519 signatures. */
  readonly signatures: number;
  /** Whether one of its clients can check only a version 1 certificate. */
  readonly hasV1Client?: boolean;
}

/** A batch is ready for the servers. */
export interface Distilled {
  readonly type: 'distilled';
  readonly parcel: Parcel;
}

/** A distilled batch of messages, with what is needed to tell its clients the outcome. */
export interface DistilledProposal extends Distilled {
  /** In the order of the batch. */
  readonly submissions: readonly Submission[];
  readonly tree: MerkleTree;
  /** Proposed with them, and left out for a false signature. */
  readonly forged?: readonly Submission[];
}

/** A batch that a server witnessed and its broker never had ordered. */
export interface Orphaned {
  readonly type: 'orphaned';
  readonly parcel: Parcel;
  readonly bytes: Buffer;
  readonly digest: Buffer;
  readonly expiry: number;
}

/** f+1 servers have signed for a batch. */
export interface Witnessed {
  readonly type: 'witnessed';
  readonly parcel: Parcel;
  readonly witness: Witness;
  /** Another comes at once, with which it can be ordered. */
  readonly isFollowed?: boolean;
}

/** The batch was not ordered in time, and needs a new seal and witness. */
export interface Expired {
  readonly type: 'expired';
  readonly parcel: Parcel;
}

/** f+1 servers have certified what became of a batch. */
export interface Completed extends Outcome {
  readonly type: 'completed';
  readonly parcel: Parcel;
  readonly certificate: Certificate;
  /** If the parcel has a version 1 client. */
  readonly v1Certificate?: Certificate;
}

/** A proposal is done with, and its clients may submit again. */
export interface Settled {
  readonly type: 'settled';
  readonly submissions: readonly Submission[];
  /** Of height 0, which proves nothing, if every signature was false and there was no batch. */
  readonly completion: Completion;
}

/** A few milliseconds of work, after which datagrams and other actors get their turn. */
const REPLIES_PER_TURN = 256;

export function replyInTurns(
  self: Pick<Self<Replies>, 'emit' | 'defer'>,
  count: number,
  replyAt: (index: number) => Replies['replies'][number],
  first = 0,
): void {
  const length = Math.min(REPLIES_PER_TURN, count - first);
  self.emit({ type: 'replies', replies: Array.from({ length }, (_, i) => replyAt(first + i)) });
  if (first + length < count) self.defer(() => replyInTurns(self, count, replyAt, first + length));
}

export function tellToWait(
  self: Pick<Self<Replies>, 'emit' | 'metrics'>,
  sessions: readonly Session[],
): void {
  if (sessions.length === 0) return;
  self.metrics.refuse('broker-busy', sessions.length);
  self.emit({ type: 'replies', replies: sessions.map((session) => ({ session, reply: { type: 'wait' } })) });
}

/** Chunks of datagrams that a mailbox holds; the transport has acknowledged them, so there is ample room. */
export const CHUNK_CAPACITY = 1024;
