import { BATCH_LIFETIME, type SealedBatch, unsealBatch } from '../../protocol/batch.js';
import { hex } from '../../protocol/bytes.js';
import { TokenBucket } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import { type Witnessed, witnessStatement } from '../../protocol/statements.js';
import type { Peer } from '../../transport/ports.js';
import { Convoy, travelsInConvoy } from '../convoy.js';
import { send, type Send } from '../messages.js';
import { GUESTS, quotaHolder } from '../runtime/accounts.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import type { ServerNeeds } from './context.js';
import { decline, type Examine } from './messages.js';
import { withinQuota } from './support/quota.js';
import { checkBatch } from './support/batch-check.js';

/** With this many decisions still to apply, a server takes on nothing new. */
const MAX_BACKLOG_DECISIONS = 32;

interface Task extends Examine, SealedBatch {
  running: boolean;
}

/** One sender's batches, in the order of their checks. */
interface Line {
  readonly tasks: Task[];
  /** How many are checked at once. */
  readonly width: number;
  readonly rate: TokenBucket;
  readonly convoy: Convoy<{ from: Peer; promise: Witnessed }>;
  pause?: Timer;
}

/** Step 10: signs for batches that are well formed, once they are durable here. */
export function witness(
  context: ServerNeeds<
    | 'committee'
    | 'signer'
    | 'store'
    | 'workers'
    | 'accounts'
    | 'ordering'
    | 'ledger'
    | 'history'
    | 'standing',
    'promises'
  >,
): Behaviour<Examine, Send> {
  const { committee, signer, store, workers, accounts, ordering, ledger, history, standing } = context;
  const { promises } = context.own;
  return {
    name: 'witness',
    start(self) {
      const lines = new Map<Peer, Line>();

      function vouch(to: Peer, batch: Witnessed): void {
        const durable = store.flush();
        const shard = signer.sign(witnessStatement(committee.epoch.id, batch));
        self.when(durable, () => {
          self.step?.(10, { digest: hex(batch.digest) });
          self.emit(send(to, { type: 'witnessShard', digest: batch.digest, shard }));
        });
      }

      function refuse(request: Examine, reason: 'busy' | 'expired' | 'invalid', costMs = 0): void {
        if (reason === 'invalid') accounts.blame(request.from, 'batch-invalid', costMs);
        else self.metrics.refuse(`batch-${reason}`);
        self.emit(decline(ledger, request, reason));
      }

      function run(task: Task, line: Line): void {
        const { from, kind, digest, expiry, bytes, body } = task;
        const startedMs = self.now();
        task.running = true;
        let costMs = 0;
        const verifier = workers.of(from, (jobMs) => (costMs += jobMs));
        const check = {
          clusterId: committee.clusterId,
          directory: ledger.directory,
          verifier,
          width: line.width,
        };
        self.when(checkBatch(check, bytes, body), (result) => {
          self.metrics.count('batches_checked');
          self.metrics.time('verify', self.now() - startedMs);
          line.tasks.splice(line.tasks.indexOf(task), 1);
          if (result.verdict !== 'sound') {
            // A client that is unknown here may be known once this server has caught up.
            refuse(task, result.verdict === 'invalid' ? 'invalid' : 'busy', costMs);
          } else if (ledger.awaits(task)) {
            const promise =
              promises.all.get(hex(digest)) ??
              promises.make({ kind, digest, root: result.root, expiry }, bytes, from);
            if (!travelsInConvoy(bytes)) vouch(from, promise);
            else
              line.convoy.add(
                { from, promise },
                line.tasks.some((next) => travelsInConvoy(next.bytes)),
              );
          }
          advance(line);
        });
      }

      function lineOf(holder: Peer): Line {
        if (!lines.has(holder)) {
          const rate = new TokenBucket(self, LIMITS.witnessedBatchesPerSecond);
          const convoy: Line['convoy'] = new Convoy(self, (all) =>
            all.forEach(({ from, promise }) => vouch(from, promise)),
          );
          lines.set(holder, { tasks: [], width: holder === GUESTS ? 1 : workers.width, rate, convoy });
        }
        return lines.get(holder)!;
      }

      function advance(line: Line): void {
        const { tasks, width, rate } = line;
        for (let i = 0; i < Math.min(width, tasks.length) && !line.pause; i++) {
          if (tasks[i].running) continue;
          if (!ledger.awaits(tasks[i]) || !accounts.hears(tasks[i].from)) tasks.splice(i--, 1);
          else if (rate.take()) run(tasks[i], line);
          else {
            line.pause = self.after(1000 / LIMITS.witnessedBatchesPerSecond, () => {
              line.pause = undefined;
              advance(line);
            });
          }
        }
      }

      return {
        examine(request) {
          const { from, digest, bytes } = request;
          const sealed = unsealBatch(bytes);
          if (!sealed) return refuse(request, 'invalid');
          if (standing.doubtsMigration) return refuse(request, 'busy');
          const delivered = ledger.recent.get(hex(digest));
          const record = delivered && history.record(delivered.position);
          const known = promises.all.get(hex(digest)) ?? (record && { ...record, expiry: sealed.expiry });
          if (known) return vouch(from, known);
          if (!ledger.awaits({ digest, expiry: sealed.expiry })) return refuse(request, 'expired');

          const line = lineOf(quotaHolder(from));
          const sizes = [
            ...promises.sizesFor(from),
            ...line.tasks.map((task) => task.bytes.length),
            bytes.length,
          ];
          if (
            line.tasks.some((task) => task.digest.equals(digest)) ||
            !withinQuota(sizes) ||
            sealed.expiry > ledger.position + 2 * BATCH_LIFETIME ||
            ordering.read(ledger.index + MAX_BACKLOG_DECISIONS)
          ) {
            return refuse(request, 'busy');
          }
          line.tasks.push({ ...request, ...sealed, running: false });
          advance(line);
        },
      };
    },
  };
}
