import { hex } from '../../protocol/bytes.js';
import { invariant } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Behaviour } from '../runtime/actor.js';
import { perform, type Task } from '../runtime/task.js';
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
import type { Step } from './state/ledger.js';
import type { CheckpointId } from './support/manifest.js';
import { siftBatches, type Sifted } from './support/sifting.js';

/** Delivery runs ahead of the disk by this many batches at most, and one more group. */
const MAX_UNFLUSHED_BATCHES = 16;
/** Between the batches of a group, other work gets a turn after this long. */
const LONGEST_TURN_MS = 5;

type In = Ordered | Checkpointed | Transferred;
type Out = Applied | Delivered | Captured | Restored;

/**
 * Step 15: applies each ordered batch to the ledger, and adds it to the history. A short batch takes one turn.
 * Long ones are deduplicated by the workers, as many together as are ready.
 */
export function deliverer(
  context: ServerNeeds<'store' | 'ordering' | 'workers', 'ledger' | 'checkpoints' | 'logHead'>,
): Behaviour<In, Out> {
  const { store, ordering } = context;
  const { crew } = context.workers;
  const { ledger, checkpoints, logHead } = context.own;
  return {
    name: 'deliverer',
    start(self) {
      let unflushed = 0;
      let isCheckpointing = false;
      /** A task has the ledger's tables, and nothing else may touch them. */
      let isBusy = false;
      let unacknowledged: Ordered | undefined;

      function alone(task: Task): void {
        isBusy = true;
        perform(self, task, () => {
          isBusy = false;
          acknowledge();
        });
      }

      function acknowledge(): void {
        if (!unacknowledged || isBusy || unflushed >= MAX_UNFLUSHED_BATCHES) return;
        if (!unacknowledged.batch && ledger.isCheckpointDue) {
          // Every server must take the same checkpoints, so a disk that cannot keep up holds delivery back.
          if (!isCheckpointing) alone(capture());
          return;
        }
        self.emit({ type: 'applied', ordered: unacknowledged });
        unacknowledged = undefined;
      }

      function* capture(): Task {
        isCheckpointing = true;
        const snapshot = ordering.snapshot(ledger.index);
        self.emit({
          type: 'captured',
          steps: checkpoints.write(yield* ledger.capture(crew), snapshot, crew),
        });
      }

      function deliver(
        { witness, bytes }: NonNullable<Step['batch']>,
        startedMs: number,
        sifted?: Sifted,
      ): void {
        const { record, batch } = ledger.deliver(witness, bytes, sifted);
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

      function endDecision(closing?: Step['closing']): void {
        ledger.endDecision(closing);
        self.metrics.count('decisions_applied');
      }

      function* applyTogether(steps: readonly Step[]): Task {
        const startedMs = self.now();
        const sealed = steps.flatMap(({ batch }) => batch?.bytes ?? []);
        const sifted = yield* siftBatches(ledger, sealed, crew);
        let turnMs = self.now();
        for (const [i, { index, batch }] of steps.entries()) {
          invariant(index === ledger.index + 1, 'decisions are applied without a gap');
          if (i > 0 && batch) self.step?.(14, { digest: hex(batch.witness.digest) });
          if (batch) deliver(batch, startedMs, sifted.shift());
          else endDecision();
          if (self.now() - turnMs < LONGEST_TURN_MS) continue;
          yield;
          turnMs = self.now();
        }
      }

      function* apply({ index, batch, closing, following = [] }: Ordered): Task {
        if (!batch) return endDecision(closing);
        const group = crew.isShort(batch.bytes.length)
          ? []
          : ledger.foresee([{ index, batch }, ...following]);
        if (group.length > 0) return yield* applyTogether(group);
        if (batch.witness.kind === 'signUps') yield* ledger.directory.index(LIMITS.signUpsPerBatch, crew);
        deliver(batch, self.now());
      }

      function* restore(checkpoint: CheckpointId): Task {
        const manifest = checkpoints.chunks.manifest(checkpoint);
        ledger.isRestoring = true;
        unacknowledged = undefined;
        yield* ledger.restore(manifest, checkpoints.chunks, crew);
        checkpoints.commit(checkpoint);
        logHead.history.jump(manifest);
        logHead.ordering.jump(manifest.index, manifest.ordering);
        self.log.info({ height: manifest.height }, 'Took over a checkpoint from peers');
        self.metrics.count('checkpoints_transferred');
        self.emit({ type: 'restored' });
        self.when(store.flush(), () => {
          ledger.isRestoring = false;
          logHead.history.markDurable(manifest.height);
        });
      }

      return {
        ordered(ordered) {
          // A transfer may have overtaken it, or be doing so. The retriever then starts over.
          if (ordered.index <= ledger.index || (isBusy && ledger.isRestoring)) return;
          invariant(ordered.index === ledger.index + 1 && !isBusy, 'decisions are applied without a gap');
          unacknowledged = ordered;
          alone(apply(ordered));
        },
        checkpointed() {
          isCheckpointing = false;
          acknowledge();
        },
        transferred({ checkpoint }) {
          // The transfer is offered again, so it can wait for this server's own work to finish.
          if (checkpoint.index <= ledger.index || isCheckpointing || isBusy || ledger.isRestoring) return;
          alone(restore(checkpoint));
        },
      };
    },
  };
}
