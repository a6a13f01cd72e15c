import { LIMITS } from '../../protocol/limits.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import type { Context } from './context.js';
import type { Advanced, Entered, Heard, Requested, Send, SharedMessage, Suspected } from './messages.js';
import { keyOf } from './payloads.js';
import { payloadsOf, type Request } from './request-pool.js';
import { BackOff } from './timing.js';

type In =
  | { readonly type: 'submitted'; readonly from: number; readonly payload: Buffer }
  | Heard<SharedMessage, 'forward'>
  | Advanced
  | Entered;
type Out = Send<SharedMessage> | Requested | Suspected;

interface Watch {
  requests: Request[];
  readonly view: number;
  readonly sinceMs: number;
  timer?: Timer;
}

/**
 * Admits requests to the pool and times the leader. It watches one proposal's worth at a time, so a long
 * backlog does not count against the leader, and deciding other requests does not count for it.
 */
export function requests(context: Context): Behaviour<In, Out> {
  const { me, others, log, views, pool, proofs, isValid, isSettled } = context;
  return {
    name: 'ordering-requests',
    capacityPerSender: LIMITS.pendingPayloadsPerSource,
    start(self) {
      const backOff = new BackOff(context.timing);
      let watch: Watch | undefined;

      /** False if the payload is invalid. */
      function admit(source: string, payload: Buffer, check: () => boolean): boolean {
        const request = { key: keyOf(payload), payload };
        const isNew = !pool.has(request.key);
        // Before the check, or old genuine payloads would cost a signature each and fill no lane.
        if (log.isRecent(request.key) || isSettled(payload)) return true;
        if (!pool.hasRoom(source, request)) {
          self.metrics.refuse('ordering-pool-full');
          return true;
        }
        if (isNew && !check()) return false;
        pool.add(source, request);
        return true;
      }

      function announce(): void {
        if (views.leader === me) self.emit({ type: 'requested', from: me });
        if (!watch) review();
      }

      function review(): void {
        if (watch) {
          watch.requests = watch.requests.filter((request) => pool.isWaiting(request));
          if (watch.requests.length > 0) return;
          watch.timer?.cancel();
          backOff.succeeded(self.now() - watch.sinceMs);
        }
        const oldest = pool.select();
        watch = oldest.length > 0 ? { requests: oldest, view: views.view, sinceMs: self.now() } : undefined;
        if (watch) wait(watch, 0, 1);
      }

      /** The leader gets a copy after an eighth of the timeout, and everyone at each half. */
      function wait(watched: Watch, fromEighths: number, eighths: number): void {
        watched.timer = self.after(((eighths - fromEighths) * backOff.timeoutMs) / 8, () => {
          review();
          if (watch !== watched) return;
          const to = eighths === 1 ? others.filter((peer) => peer === views.leader) : others;
          self.emit({
            type: 'send',
            to,
            message: { type: 'forward', payloads: payloadsOf(watched.requests) },
          });
          if (eighths >= 8) self.emit({ type: 'suspected', from: me, view: watched.view });
          wait(watched, eighths, eighths === 1 ? 4 : eighths + 4);
        });
      }

      return {
        submitted({ from, payload }) {
          // Guests come and go without bound, so they share a lane.
          const source = `source ${Math.max(from, -1)}`;
          if (
            payload.length <= LIMITS.orderedPayloadBytes &&
            admit(source, payload, () => isValid(payload))
          ) {
            announce();
          } else {
            self.metrics.refuse('ordering-invalid-payload');
          }
        },
        forward({ from, payloads }) {
          for (const payload of payloads) {
            const check = (): boolean =>
              proofs.passes(from, 'ordering-invalid-payload', () => isValid(payload));
            if (!admit(`server ${from}`, payload, check)) break;
          }
          announce();
        },
        advanced({ keys }) {
          for (const key of keys ?? []) pool.remove(key);
          review();
        },
        entered() {
          if (watch && watch.view !== views.view) backOff.failed();
          watch?.timer?.cancel();
          watch = undefined;
          review();
        },
      };
    },
  };
}
