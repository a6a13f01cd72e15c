import { hex } from '../../protocol/bytes.js';
import { invariant } from '../../protocol/errors.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerNeeds } from './context.js';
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

/** Step 15: applies each ordered batch to the ledger, and adds it to the history. */
export function deliverer(
  context: ServerNeeds<'store' | 'ordering', 'ledger' | 'checkpoints' | 'logHead'>,
): Behaviour<In, Out> {
  const { store, ordering } = context;
  const { ledger, checkpoints, logHead } = context.own;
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
            steps: checkpoints.write(ledger.capture(), ordering.snapshot(ledger.index)),
          });
        }
        self.emit({ type: 'applied', ordered: unacknowledged });
        unacknowledged = undefined;
      }

      function deliver({ witness, bytes }: NonNullable<Ordered['batch']>): void {
        const startedMs = self.now();
        const { record, batch } = ledger.deliver(witness, bytes);
        const isNew = logHead.history.append(record, bytes);
        unflushed++;
        self.when(store.flush(), () => {
          unflushed--;
          logHead.history.markDurable(record.height);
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
          const manifest = checkpoints.chunks.manifest(checkpoint);
          ledger.restore(manifest, checkpoints.chunks);
          ledger.isRestoring = true;
          checkpoints.commit(checkpoint);
          logHead.history.jump(manifest);
          logHead.ordering.jump(manifest.index, manifest.ordering);
          unacknowledged = undefined;
          self.log.info({ height: manifest.height }, 'Took over a checkpoint from peers');
          self.metrics.count('checkpoints_transferred');
          self.emit({ type: 'restored' });
          self.when(store.flush(), () => {
            ledger.isRestoring = false;
            logHead.history.markDurable(manifest.height);
          });
        },
      };
    },
  };
}
