import { hex } from '../../protocol/bytes.js';
import { invariant } from '../../protocol/errors.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerContext } from './context.js';
import type {
  Applied,
  Captured,
  Checkpointed,
  Delivered,
  Ordered,
  Restored,
  Transferred,
} from './messages.js';

/** Delivery runs ahead of the disk by this many batches at most. */
const MAX_UNFLUSHED_BATCHES = 8;

type In = Ordered | Checkpointed | Transferred;
type Out = Applied | Delivered | Captured | Restored;

/** Step 15: the one actor that changes the ledger. */
export function deliverer(context: ServerContext): Behaviour<In, Out> {
  const { store, ordering, ledger, history, shelf, checkpoints, standing } = context;
  return {
    name: 'deliverer',
    start(self) {
      let unflushed = 0;
      let isCheckpointing = false;
      let unacknowledged: Ordered | undefined;

      function acknowledge(): void {
        if (!unacknowledged || unflushed >= MAX_UNFLUSHED_BATCHES) return;
        if (!unacknowledged.batch && ledger.isCheckpointDue) {
          // Every server must take the same checkpoints, so a disk that cannot keep up holds delivery back.
          if (isCheckpointing) return;
          isCheckpointing = true;
          self.emit({
            type: 'captured',
            steps: checkpoints.capture(ledger, ordering.snapshot(ledger.index)),
          });
        }
        self.emit({ type: 'applied', ordered: unacknowledged });
        unacknowledged = undefined;
      }

      function deliver({ witness, bytes }: NonNullable<Ordered['batch']>): void {
        const startedMs = self.now();
        const { record, batch } = ledger.deliver(witness, bytes);
        const isNew = history.append(record, bytes);
        shelf.handOver(witness.digest);
        unflushed++;
        self.when(store.flush(), () => {
          unflushed--;
          history.durableHeight = Math.max(history.durableHeight, record.height);
          if (isNew) {
            self.step?.(15, { digest: hex(record.digest), height: record.height });
            self.metrics.time('deliver', self.now() - startedMs);
            self.metrics.count('batches_delivered');
            self.metrics.count('messages_delivered', batch?.count ?? 0);
            self.metrics.count('message_bytes_delivered', batch?.bytes.length ?? 0);
          }
          self.emit({ type: 'delivered', record, batch: isNew ? batch : undefined });
          acknowledge();
        });
      }

      return {
        ordered(ordered) {
          // A transfer may have overtaken it.
          if (ordered.index <= ledger.index) return;
          invariant(ordered.index === ledger.index + 1, 'decisions are applied without a gap');
          if (ordered.batch) deliver(ordered.batch);
          else ledger.endDecision();
          unacknowledged = ordered;
          acknowledge();
        },
        checkpointed() {
          isCheckpointing = false;
          acknowledge();
        },
        transferred({ checkpoint }) {
          // The transfer is offered again, so it can wait for this server's own checkpoint to finish.
          if (checkpoint.index <= ledger.index || isCheckpointing) return;
          const manifest = checkpoints.manifest(checkpoint);
          checkpoints.restore(ledger, manifest);
          standing.isRestoring = true;
          checkpoints.commit(checkpoint);
          history.jump(manifest);
          ordering.jump(manifest.index, manifest.ordering);
          unacknowledged = undefined;
          self.log.info({ height: manifest.height }, 'Took over a checkpoint from peers');
          self.metrics.count('checkpoints_transferred');
          self.emit({ type: 'restored' });
          self.when(store.flush(), () => {
            standing.isRestoring = false;
            history.durableHeight = Math.max(history.durableHeight, manifest.height);
          });
        },
      };
    },
  };
}
