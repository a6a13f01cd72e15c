import { BATCH_LIFETIME, type SealedBatch, unsealBatch } from '../../protocol/batch.js';
import { hex } from '../../protocol/bytes.js';
import { type Witnessed, witnessStatement } from '../../protocol/statements.js';
import type { Peer } from '../../transport/ports.js';
import { GUESTS, quotaHolder, send, type Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import { checkBatch } from './batch-check.js';
import { Allowance } from './allowance.js';
import type { ServerContext } from './context.js';
import { decline, type Examine } from './messages.js';
import { withinQuota } from './shelf.js';

/** With this many decisions still to apply, a server takes on nothing new. */
const MAX_BACKLOG_DECISIONS = 32;

interface Task extends Examine, SealedBatch {
  running: boolean;
}

/** Step 10: signs for batches that are well formed, once they are durable here. */
export function witness(context: ServerContext): Behaviour<Examine, Send> {
  const { committee, signer, store, verifier, ordering, ledger, shelf } = context;
  return {
    name: 'witness',
    start(self) {
      const queues = new Map<Peer, Task[]>();
      const allowance = new Allowance(self);

      function vouch(to: Peer, batch: Witnessed): void {
        const durable = store.flush();
        const shard = signer.sign(witnessStatement(committee.clusterId, batch));
        self.when(durable, () => {
          self.step?.(10, { digest: hex(batch.digest) });
          self.emit(send(to, { type: 'witnessShard', digest: batch.digest, shard }));
        });
      }

      function refuse(request: Examine, reason: 'busy' | 'expired' | 'invalid'): void {
        self.metrics.refuse(`batch-${reason}`);
        self.emit(decline(ledger, request, reason));
      }

      function run(task: Task, queue: Task[], width: number): void {
        const { from, kind, digest, expiry, bytes, body } = task;
        const startedMs = self.now();
        task.running = true;
        const check = { clusterId: committee.clusterId, directory: ledger.directory, verifier, width };
        self.when(checkBatch(check, bytes, body), (result) => {
          self.metrics.count('batches_checked');
          self.metrics.time('verify', self.now() - startedMs);
          queue.splice(queue.indexOf(task), 1);
          if (result.verdict !== 'sound') {
            // A client that is unknown here may be known once this server has caught up.
            refuse(task, result.verdict === 'invalid' ? 'invalid' : 'busy');
          } else if (ledger.awaits(task)) {
            vouch(
              from,
              shelf.promises.get(hex(digest)) ??
                shelf.promise({ kind, digest, root: result.root, expiry }, bytes, from),
            );
          }
          advance(quotaHolder(from), queue);
        });
      }

      /** Each sender has its own queue and its own share of the workers, so none can starve another. */
      function advance(holder: Peer, queue: Task[]): void {
        const width = holder === GUESTS ? 1 : verifier.parallelism + 1;
        for (let i = 0; i < Math.min(width, queue.length); i++) {
          if (queue[i].running) continue;
          if (ledger.awaits(queue[i])) run(queue[i], queue, width);
          else queue.splice(i--, 1);
        }
      }

      return {
        examine(request) {
          const { from, digest, bytes } = request;
          const sealed = unsealBatch(bytes);
          if (!sealed) return refuse(request, 'invalid');
          if (!allowance.admits(from)) return refuse(request, 'busy');
          const delivered = ledger.recent.get(hex(digest));
          const record = delivered && context.history.record(delivered.position);
          const known = shelf.promises.get(hex(digest)) ?? (record && { ...record, expiry: sealed.expiry });
          if (known) return vouch(from, known);
          if (!ledger.awaits({ digest, expiry: sealed.expiry })) return refuse(request, 'expired');

          const holder = quotaHolder(from);
          const queue = queues.get(holder) ?? [];
          queues.set(holder, queue);
          const sizes = [
            ...shelf.promisedSizes(from),
            ...queue.map((task) => task.bytes.length),
            bytes.length,
          ];
          if (
            queue.some((task) => task.digest.equals(digest)) ||
            !withinQuota(sizes) ||
            sealed.expiry > ledger.position + 2 * BATCH_LIFETIME ||
            ordering.read(ledger.index + MAX_BACKLOG_DECISIONS)
          ) {
            return refuse(request, 'busy');
          }
          queue.push({ ...request, ...sealed, running: false });
          advance(holder, queue);
        },
      };
    },
  };
}
