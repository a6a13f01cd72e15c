/** What a server's actors tell each other. */
import type { DeliveredBatch } from '../../protocol/delivered-batch.js';
import type { Terms } from '../../protocol/membership.js';
import type { PeerMessage } from '../../protocol/wire.js';
import type { Witness } from '../../protocol/witness.js';
import type { Peer } from '../../transport/ports.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { OfType } from '../runtime/actor.js';
import type { Task } from '../runtime/task.js';
import type { CheckpointId } from './support/manifest.js';
import type { BatchRecord } from './state/history.js';
import type { LedgerView, Step } from './state/ledger.js';

/** A batch is on the shelf. */
export interface Stored {
  readonly type: 'stored';
  readonly from: Peer;
  readonly digest: Buffer;
}

/** Somebody asks for a witness shard. */
export interface Examine {
  readonly type: 'examine';
  readonly from: Peer;
  readonly digest: Buffer;
  readonly bytes: Buffer;
}

/** Step 12. One that is followed came in a frame with the next. */
export type OrderRequest = FromPeer<'order'> & { readonly isFollowed?: boolean };

/** Somebody waits for the outcome of a witnessed batch. */
export interface Awaited {
  readonly type: 'awaited';
  readonly from: Peer;
  readonly witness: Witness;
  readonly wantsV1Shard?: boolean;
}

/** The ordering backend has another durable decision. */
export interface Decided {
  readonly type: 'decided';
}

/** The next thing to apply: a batch of decision `index`, or, with none, the end of that decision. */
export interface Ordered {
  readonly type: 'ordered';
  readonly index: number;
  readonly batch?: { readonly witness: Witness; readonly bytes: Buffer };
  /** The terms that follow, at the end of a decision that ends the epoch. */
  readonly closing?: Terms;
  /** What is known to come after it. The deliverer may apply some of that too. */
  readonly following?: readonly Step[];
}

/** The deliverer is ready for more. */
export interface Applied {
  readonly type: 'applied';
  readonly ordered: Ordered;
}

/** A delivery is durable. */
export interface Delivered {
  readonly type: 'delivered';
  readonly record: BatchRecord;
  readonly batch?: DeliveredBatch;
}

/** The ledger is captured, and the steps store it. The deliverer leaves the checkpoints alone until the last. */
export interface Captured {
  readonly type: 'captured';
  readonly steps: Task;
}

/** The latest checkpoint is durable. */
export interface Checkpointed {
  readonly type: 'checkpointed';
}

/** Every chunk of a checkpoint that f+1 peers vouch for is stored. */
export interface Transferred {
  readonly type: 'transferred';
  readonly checkpoint: CheckpointId;
}

/** The ledger has jumped to a transferred checkpoint. */
export interface Restored {
  readonly type: 'restored';
}

/** A quorum of servers holds the same checkpoint at `index`. */
export interface Stable {
  readonly type: 'stable';
  readonly index: number;
}

export function decline(
  ledger: Pick<LedgerView, 'position'>,
  { from, digest }: { from: Peer; digest: Buffer },
  reason: OfType<PeerMessage, 'declined'>['reason'],
): Send {
  return send(from, { type: 'declined', digest, reason, position: ledger.position });
}
