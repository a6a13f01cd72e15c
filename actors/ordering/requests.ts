import { LIMITS } from '../../protocol/limits.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import type { OrderingNeeds, Protocol } from './context.js';
import type { Entered, Requested, Send, SharedMessage, Suspected, Waiting } from './messages.js';
import { LeaderJudge } from './state/leader-judge.js';
import { payloadsOf, type Request } from './state/request-pool.js';
import { admission, type AdmissionNeeds, type PoolChange } from './support/admission.js';
import { BackOff } from './support/timing.js';

type Given = AdmissionNeeds & OrderingNeeds<'committee' | 'me' | 'others' | 'views' | 'pace' | 'timing'>;
type In = PoolChange | Entered;
type Out = Send<SharedMessage> | Requested | Suspected | Waiting;

interface Wait {
  readonly sinceMs: number;
  /** From when the leader had the request for certain. Its source may have told only this server. */
  forwardedMs?: number;
}

interface Watch extends Wait {
  requests: Request[];
  readonly view: number;
  readonly count: number;
  /** The longest wait that one of the requests began during the watch before. */
  readonly earlier: Wait | undefined;
  /** The requests that came during this watch, oldest first. */
  readonly latecomers: Map<string, Wait>;
  /** When they were last sent to everyone. */
  spreadMs: number;
  hasTimedOut?: boolean;
  timer?: Timer;
}

/** After a slow decision, requests go to the leader at once for this many timeouts, so that all its delay counts. */
const TIMEOUTS_ON_NOTICE = 8;
/** Node may ring a timer this much early. */
const TIMER_PRECISION_MS = 2;

/**
 * Admits requests to the pool and times the leader. It watches one proposal's worth at a time, so a long
 * backlog does not count against the leader, and deciding other requests does not count for it.
 */
export function requests(
  context: Given,
  { roundTrips }: Pick<Protocol, 'roundTrips'>,
  hasMail: () => boolean,
): Behaviour<In, Out> {
  const { committee, me, others, views, pace, timing } = context;
  const { pool } = context.own;
  return {
    name: 'ordering-requests',
    capacityPerSender: LIMITS.pendingPayloadsPerSource,
    start(self) {
      const backOff = new BackOff(timing, committee.plurality);
      const judge = new LeaderJudge(self, context, roundTrips);
      let onNoticeUntilMs = -Infinity;
      let view = views.view;
      let watch: Watch | undefined;
      const untold: Request[] = [];
      const admitting = admission(context, self, { hasMail, announce, onNew: noteLatecomer });

      /** Or a leader could let each request sit out one watch for free. */
      function noteLatecomer(request: Request): void {
        if (!watch || watch.latecomers.size >= LIMITS.proposalPayloads) return;
        const sinceMs = self.now();
        const isForwarded = sinceMs < onNoticeUntilMs && views.leader !== me;
        watch.latecomers.set(request.key, { sinceMs, forwardedMs: isForwarded ? sinceMs : undefined });
        if (isForwarded) untold.push(request);
      }

      function announce(): void {
        if (views.leader === me) self.emit({ type: 'requested', from: me });
        if (untold.length > 0) forward([views.leader], untold.splice(0));
        if (!watch) review();
      }

      function review(): void {
        if (watch) {
          watch.requests = watch.requests.filter((request) => pool.isWaiting(request));
          if (watch.requests.length > 0) return;
          finish(watch);
        }
        const requests = pool.select();
        const sinceMs = self.now();
        const keys = new Set(requests.map(({ key }) => key));
        const earlier = [...(watch?.latecomers ?? [])].find(([key]) => keys.has(key))?.[1];
        watch =
          requests.length > 0
            ? {
                requests,
                count: requests.length,
                view: views.view,
                earlier,
                latecomers: new Map(),
                sinceMs,
                spreadMs: sinceMs,
              }
            : undefined;
        if (watch) begin(watch);
      }

      function begin(watched: Watch): void {
        self.emit({ type: 'waiting', from: me });
        const graceMs = Math.min(judge.allowedMs(watched.count), timing.timeoutMs / 8);
        if (self.now() < onNoticeUntilMs) tellLeader(watched);
        else whileWatched(watched, graceMs, tellLeader);
      }

      function finish({ view, count, sinceMs, forwardedMs, earlier, timer }: Watch): void {
        const [nowMs, allowedMs] = [self.now(), judge.allowedMs(count)];
        timer?.cancel();
        backOff.succeeded(nowMs - sinceMs);
        if (view !== views.view || views.leader === me) return;
        if (nowMs - (earlier?.sinceMs ?? sinceMs) > allowedMs)
          onNoticeUntilMs = nowMs + TIMEOUTS_ON_NOTICE * timing.timeoutMs;
        const tookMs = nowMs - (earlier?.forwardedMs ?? forwardedMs ?? sinceMs);
        if (!judge.isTooSlow(tookMs, allowedMs) || views.stopped) return;
        self.metrics.count('slow_leaders_suspected');
        self.emit({ type: 'suspected', from: me, view });
      }

      function whileWatched(watched: Watch, delayMs: number, then: (watched: Watch) => void): void {
        watched.timer = self.after(delayMs, () => {
          review();
          if (watch === watched) then(watched);
        });
      }

      function forward(to: readonly number[], requests: readonly Request[]): void {
        self.emit({ type: 'send', to, message: { type: 'forward', payloads: payloadsOf(requests) } });
      }

      function tellLeader(watched: Watch): void {
        watched.forwardedMs = self.now();
        if (views.leader !== me) forward([views.leader], watched.requests);
        poll(watched);
      }

      /** A request can settle without a decision, unannounced. The time after that is not the leader's. */
      function poll(watched: Watch): void {
        const leftMs = watched.sinceMs + timing.timeoutMs / 2 - self.now();
        const stepMs = judge.allowedMs(watched.count) / 2;
        if (stepMs < leftMs) whileWatched(watched, stepMs, poll);
        else whileWatched(watched, leftMs, insist);
      }

      /** Distance alone must not run the timer out. */
      function timeoutMs(): number {
        const distantMs = 2 * roundTrips * pace.latestRoundTripMs;
        return distantMs === Infinity
          ? backOff.timeoutMs
          : Math.max(backOff.timeoutMs, Math.min(distantMs, timing.maxTimeoutMs));
      }

      /** Everyone gets a copy at each half of the timeout, so that their timers run too. */
      function insist(watched: Watch): void {
        const [nowMs, limitMs] = [self.now() + TIMER_PRECISION_MS, timeoutMs()];
        self.emit({ type: 'waiting', from: me });
        if (nowMs - watched.spreadMs >= limitMs / 2) {
          watched.spreadMs = self.now();
          forward(others, watched.requests);
        }
        if (nowMs - watched.sinceMs >= limitMs) {
          watched.hasTimedOut = true;
          self.emit({ type: 'suspected', from: me, view: watched.view });
        }
        whileWatched(watched, timing.timeoutMs / 2, insist);
      }

      return {
        ...admitting,
        advanced(message) {
          admitting.advanced(message);
          review();
        },
        entered() {
          if (view !== views.view) {
            if (watch?.hasTimedOut) backOff.failed();
            judge.viewEnded();
          }
          view = views.view;
          watch?.timer?.cancel();
          watch = undefined;
          review();
        },
      };
    },
  };
}
