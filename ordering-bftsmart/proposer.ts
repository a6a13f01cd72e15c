import type { OrderingNeeds } from '../actors/ordering/context.js';
import type { Advanced, Entered, Heard, Requested, Send } from '../actors/ordering/messages.js';
import { payloadsOf } from '../actors/ordering/state/request-pool.js';
import type { Payloads } from '../actors/ordering/support/payloads.js';
import type { Behaviour } from '../actors/runtime/actor.js';
import type { Round, Synced, WireMessage } from './messages.js';
import type { Rules } from './state/voting-rules.js';
import { isSameRound } from './support/proofs.js';

type Given = OrderingNeeds<'me' | 'others' | 'log' | 'views' | 'selectRequests'>;
type In = Requested | Advanced | Entered | Synced;
type Out =
  Send<WireMessage> | { readonly type: 'proposed'; readonly proposal: Heard<WireMessage, 'propose'> };

/** PROPOSE: on the leader, one slot at a time. A proposal is unsigned and binds nobody, so it needs no flush. */
export function proposer(
  { me, others, log, views, selectRequests }: Given,
  rules: Rules,
): Behaviour<In, Out> {
  return {
    name: 'bftsmart-proposer',
    start(self) {
      let proposed: Round | null = rules.written;

      function choose(index: number): Payloads {
        const carried = rules.sync!.carried;
        if (!carried || index > carried.index) return payloadsOf(selectRequests());
        // The leader made the carried lock its own. Earlier slots are decided, and catch-up brings them.
        return index === carried.index && rules.lock?.digest.equals(carried.digest)
          ? rules.valueOf(carried)
          : [];
      }

      function propose(): void {
        const round = { view: views.view, index: log.last + 1 };
        if (views.leader !== me || views.recovering || !rules.sync || isSameRound(proposed, round)) return;
        const payloads = choose(round.index);
        if (payloads.length === 0) return;
        proposed = round;
        const message = { type: 'propose', ...round, payloads } as const;
        self.emit({ type: 'send', to: others, message });
        self.emit({ type: 'proposed', proposal: { ...message, from: me } });
      }

      return { requested: propose, advanced: propose, entered: propose, synced: propose };
    },
  };
}
