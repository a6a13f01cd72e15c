import { hash, hex } from '../../protocol/bytes.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerNeeds } from './context.js';
import { decline, type Examine, type Stored } from './messages.js';

/** A batch that is not ordered by then leaves memory. */
const HOLD_MS = 30_000;

type In = FromPeer<'batch' | 'askWitness' | 'askBatch'>;

/** Step 9: keeps the batches that brokers send, and serves them to peers. */
export function batchStore({
  committee,
  ledger,
  own: { shelf },
}: ServerNeeds<'committee' | 'ledger', 'shelf'>): Behaviour<In, Stored | Examine | Send> {
  return {
    name: 'batch-store',
    start(self) {
      self.every(HOLD_MS / 2, () => shelf.dropHeldBefore(self.now() - HOLD_MS));
      return {
        batch({ from, bytes, witness }) {
          const digest = hash(bytes);
          self.step?.(9, { digest: hex(digest) });
          self.metrics.count('batch_bytes_received', bytes.length);
          if (!ledger.recent.has(hex(digest))) shelf.hold(digest, bytes, from, self.now());
          self.emit({ type: 'stored', from, digest });
          if (witness) self.emit({ type: 'examine', from, digest, bytes });
        },
        askWitness({ from, digest }) {
          const bytes = shelf.get(digest);
          self.emit(
            bytes ? { type: 'examine', from, digest, bytes } : decline(ledger, { from, digest }, 'missing'),
          );
        },
        askBatch({ from, digest }) {
          if (committee.isServer(from))
            self.emit(send(from, { type: 'retrieved', digest, bytes: shelf.get(digest) ?? null }));
        },
      };
    },
  };
}
