import { fitsBatch } from '../../protocol/batch.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import { type BrokerContext, type BrokerTuning, tuningOf } from './context.js';
import type { Admitted, Proposed, Settled, Submission } from './messages.js';
import { Cadence } from './state/cadence.js';
import { Crowd } from './state/crowd.js';

const MOST_LINGER_MS = 50;
/** A batch waits up to this long for clients that come back at once, or for enough of a crowd. */
const MOST_BUSY_LINGER_MS = 250;
/** Where ordering takes longer, the batch in flight would not be done within that. */
const MOST_ORDERING_MS_TO_WAIT = 100;
/** Twice the size from which batches are distilled by default. Each further client of a crowd allows a little wait. */
const [CROWD_ENTRIES, LINGER_MS_PER_CLIENT] = [160, 0.5];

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
      const [cadence, crowd] = [new Cadence(self), new Crowd(self)];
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

      /** Clients that come back at once are worth waiting for, even behind the batch in flight. */
      function forCompanyMs(sinceMs: number): number {
        const isWorthIt = cadence.isInStep && orderingTime.ms <= MOST_ORDERING_MS_TO_WAIT;
        if (!isWorthIt) return inFlight > 0 ? Math.min(MOST_LINGER_MS, orderingTime.ms / 2) : 0;
        return inFlight > 0 ? Infinity : cadence.expectsMore ? cadence.dueMs - sinceMs : 0;
      }

      /** Among many clients, a batch waits until it is well worth distilling. */
      function forCrowdMs(entries: number): number {
        return entries < CROWD_ENTRIES ? (crowd.size - CROWD_ENTRIES) * LINGER_MS_PER_CLIENT : 0;
      }

      function lingerMs(entries: number, sinceMs: number): number {
        if (tuning.lingerMs !== undefined) return inFlight > 0 ? tuning.lingerMs : 0;
        return Math.min(MOST_BUSY_LINGER_MS, Math.max(forCompanyMs(sinceMs), forCrowdMs(entries)));
      }

      function flush(): void {
        while (pools.length > 0 && inFlight < LIMITS.batchesInFlightPerBroker) {
          const { submissions, sinceMs } = pools[0];
          const isFull = pools.length > 1 || submissions.length === LIMITS.batchEntries;
          const isFilling = isMoreComing || submissions.length < tuning.targetEntries;
          const dueMs = sinceMs + (isFilling ? tuning.fillMs : lingerMs(submissions.length, sinceMs));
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
          crowd.note(submissions);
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
