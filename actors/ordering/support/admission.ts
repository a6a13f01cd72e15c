import { LIMITS } from '../../../protocol/limits.js';
import type { Handlers, Self } from '../../runtime/actor.js';
import type { OrderingNeeds } from '../context.js';
import type { Advanced, Heard, SharedMessage } from '../messages.js';
import type { Request } from '../state/request-pool.js';
import { keyOf } from './payloads.js';

/** What the actor that owns the pool needs for `admission`. */
export type AdmissionNeeds = OrderingNeeds<
  'log' | 'accounts' | 'isValid' | 'isSettled' | 'subjectOf',
  'pool'
>;

/** The messages that put requests into the pool, or take them out. */
export type PoolChange =
  | { readonly type: 'submitted'; readonly from: number; readonly payload: Buffer }
  | Heard<SharedMessage, 'forward'>
  | Advanced;

interface Hooks {
  /** Whether more messages wait in the actor's mailbox. */
  readonly hasMail: () => boolean;
  /** The pool may have new requests. */
  readonly announce: () => void;
  readonly onNew?: (request: Request) => void;
}

/** The handlers that keep the pool: valid requests enter it, and decided ones leave. */
export function admission(
  { log, accounts, isValid, isSettled, subjectOf, own: { pool } }: AdmissionNeeds,
  self: Pick<Self<never>, 'metrics' | 'defer'>,
  { hasMail, announce, onNew }: Hooks,
): Handlers<PoolChange> {
  let isAnnouncing = false;

  /** False if the payload is invalid. */
  function admit(source: string, payload: Buffer, check: () => boolean): boolean {
    const subject = subjectOf?.(payload);
    const request = pool.about(subject) ?? { key: keyOf(payload), payload, subject };
    const isNew = !pool.has(request.key);
    // Before the check, or old genuine payloads would cost a signature each and fill no lane.
    if (log.isRecent(request.key) || isSettled(payload)) return true;
    if (!pool.hasRoom(source, request)) {
      self.metrics.refuse('ordering-pool-full');
      return true;
    }
    if (isNew && !check()) return false;
    pool.add(source, request);
    if (isNew) onNew?.(request);
    return true;
  }

  /** Behind the submissions that wait in the mailbox, so that one proposal takes them all. */
  function announceSoon(): void {
    if (isAnnouncing) return;
    if (!hasMail()) return announce();
    isAnnouncing = true;
    self.defer(() => {
      isAnnouncing = false;
      announce();
    });
  }

  return {
    submitted({ from, payload }) {
      // Guests come and go without bound, so they share a lane.
      const source = `source ${Math.max(from, -1)}`;
      if (payload.length <= LIMITS.orderedPayloadBytes && admit(source, payload, () => isValid(payload))) {
        announceSoon();
      } else {
        self.metrics.refuse('ordering-invalid-payload');
      }
    },
    forward({ from, payloads }) {
      for (const payload of payloads) {
        const check = (): boolean =>
          accounts.passes(from, 'ordering-invalid-payload', () => isValid(payload));
        if (!admit(`server ${from}`, payload, check)) break;
      }
      announce();
    },
    advanced({ keys, payloads = [] }) {
      for (const key of keys ?? []) pool.remove(key);
      for (const payload of payloads) {
        const twin = pool.about(subjectOf?.(payload));
        if (twin) pool.remove(twin.key);
      }
    },
  };
}
