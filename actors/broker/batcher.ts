import { fitsBatch } from '../../protocol/batch.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import { type BrokerContext, type BrokerTuning, tuningOf } from './context.js';
import type { Admitted, Proposed, Settled, Submission } from './messages.js';
import { Cadence } from './state/cadence.js';

const MOST_LINGER_MS = 50;

/** Step 3: decides when a batch leaves. At once if the broker is idle; fuller the busier it is. */
export function batcher(
  context: { readonly tuning?: Partial<BrokerTuning> } & Partial<Pick<BrokerContext, 'orderingTime'>> = {},
): Behaviour<Admitted | Settled, Proposed> {
  const [tuning, orderingTime] = [tuningOf(context.tuning), context.orderingTime ?? { ms: Infinity }];
  return {
    name: 'batcher',
    start(self) {
      /** All but the last are full. The intake bounds what they hold together. */
      const pools: { submissions: Submission[]; bytes: number; sinceMs: number }[] = [];
      const cadence = new Cadence(self);
      let inFlight = 0;
      let isMoreComing = false;
      let alarm: { atMs: number; timer: Timer } | undefined;

      function wakeAt(atMs: number): void {
        if (alarm && alarm.atMs <= atMs) return;
        alarm?.timer.cancel();
        const timer = self.after(atMs - self.now(), () => {
          alarm = undefined;
          flush();
        });
        alarm = { atMs, timer };
      }

      function lingerMs(sinceMs: number): number {
        if (tuning.lingerMs !== undefined) return inFlight > 0 ? tuning.lingerMs : 0;
        if (inFlight > 0) return Math.min(MOST_LINGER_MS, cadence.isInStep ? Infinity : orderingTime.ms / 2);
        return cadence.expectsMore ? Math.min(MOST_LINGER_MS, cadence.dueMs - sinceMs) : 0;
      }

      function flush(): void {
        while (pools.length > 0 && inFlight < LIMITS.batchesInFlightPerBroker) {
          const { submissions, sinceMs } = pools[0];
          const isFull = pools.length > 1 || submissions.length === LIMITS.batchEntries;
          const isFilling = isMoreComing || submissions.length < tuning.targetEntries;
          const dueMs = sinceMs + (isFilling ? tuning.fillMs : lingerMs(sinceMs));
          if (!isFull && self.now() < dueMs) return wakeAt(dueMs);
          pools.shift();
          inFlight++;
          self.metrics.time('batch', self.now() - sinceMs);
          self.emit({ type: 'proposed', submissions });
        }
      }

      return {
        admitted({ submissions, more }) {
          isMoreComing = more;
          cadence.arrived(submissions.length);
          for (const submission of submissions) {
            const { length } = submission.entry.payload;
            let pool = pools.at(-1);
            if (!pool || !fitsBatch(pool.submissions.length + 1, pool.bytes + length)) {
              pools.push((pool = { submissions: [], bytes: 0, sinceMs: self.now() }));
            }
            pool.submissions.push(submission);
            pool.bytes += length;
          }
          flush();
        },
        settled({ submissions }) {
          cadence.released(submissions.length, orderingTime.ms);
          inFlight--;
          flush();
        },
      };
    },
  };
}
