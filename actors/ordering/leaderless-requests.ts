import { LIMITS } from '../../protocol/limits.js';
import type { Behaviour } from '../runtime/actor.js';
import type { OrderingNeeds } from './context.js';
import type { Entered, Requested, Send, SharedMessage } from './messages.js';
import { payloadsOf, type Request } from './state/request-pool.js';
import { admission, type AdmissionNeeds, type PoolChange } from './support/admission.js';

type Given = AdmissionNeeds & OrderingNeeds<'me' | 'others' | 'timing'>;

/**
 * Admits requests where every server proposes, so there is no leader to time. A request that is late goes to
 * everyone, since this server may be too slow or too far behind to get a proposal through.
 */
export function leaderlessRequests(
  context: Given,
  hasMail: () => boolean,
): Behaviour<PoolChange | Entered, Send<SharedMessage> | Requested> {
  const { me, others, timing } = context;
  const { pool } = context.own;
  return {
    name: 'ordering-requests',
    capacityPerSender: LIMITS.pendingPayloadsPerSource,
    start(self) {
      const announce = (): void => self.emit({ type: 'requested', from: me });
      let watched: Request[] = [];
      self.every(timing.timeoutMs / 2, () => {
        const payloads = payloadsOf(watched.filter((request) => pool.isWaiting(request)));
        if (payloads.length > 0)
          self.emit({ type: 'send', to: others, message: { type: 'forward', payloads } });
        watched = pool.select();
      });
      return { ...admission(context, self, { hasMail, announce }), entered: announce };
    },
  };
}
