import type { OrderingNeeds } from '../actors/ordering/context.js';
import type { Connected, Entered, Heard, Send } from '../actors/ordering/messages.js';
import { EarlyMessages } from '../actors/ordering/state/early-messages.js';
import type { Behaviour } from '../actors/runtime/actor.js';
import type { Claim, Synced, WireMessage } from './messages.js';
import type { Rules } from './state/voting-rules.js';
import { claimStatement, isJustified, NO_ROUND } from './support/proofs.js';

type Change = Heard<WireMessage, 'stopdata' | 'sync'>;
type Given = OrderingNeeds<
  'committee' | 'me' | 'others' | 'signer' | 'store' | 'views' | 'accounts' | 'timing'
>;
type In = Change | Entered | Connected;
type Out = Send<WireMessage> | Synced;

/**
 * STOPDATA and SYNC, once the pacemaker's STOPs have opened a view: each server reports its lock to the new
 * leader, who shows everyone a quorum of reports and the highest lock among them.
 */
export function leaderChange(context: Given, rules: Rules<'adopt' | 'synchronize'>): Behaviour<In, Out> {
  const { committee, me, others, signer, store, views, accounts, timing } = context;
  return {
    name: 'bftsmart-leader-change',
    capacityPerSender: 16,
    start(self) {
      const early = new EarlyMessages<Change>(1, self.metrics);
      let claims = { view: views.view, byServer: new Map<number, Claim>() };

      function report(): void {
        if (rules.sync || views.recovering) return;
        const { view, leader } = views;
        const locked = rules.lockedValue();
        // The report promises no more votes in earlier views, so the new view is durable first.
        self.when(store.flush(), () => {
          const signature = signer.sign(claimStatement(committee, view, locked?.lock ?? NO_ROUND));
          const message = { type: 'stopdata', view, locked, signature } as const;
          if (leader === me) receive({ ...message, from: me });
          else self.emit({ type: 'send', to: [leader], message });
        });
      }

      function collect({ from, view, locked, signature }: Heard<WireMessage, 'stopdata'>): void {
        if (rules.sync) {
          if (from !== me) self.emit({ type: 'send', to: [from], message: { type: 'sync', ...rules.sync } });
          return;
        }
        if (claims.view !== view) claims = { view, byServer: new Map() };
        if (claims.byServer.has(from)) return;
        const lock = locked?.lock ?? NO_ROUND;
        const isGenuine = (): boolean =>
          committee.isSignedBy(from, claimStatement(committee, view, lock), signature) && rules.adopt(locked);
        if (!accounts.passes(from, 'ordering-bad-lock', isGenuine)) return;
        claims.byServer.set(from, { server: from, view: lock.view, index: lock.index, signature });
        if (claims.byServer.size < committee.quorum) return;
        const sync = { view, claims: [...claims.byServer.values()], carried: rules.lock };
        rules.synchronize(sync);
        self.emit({ type: 'send', to: others, message: { type: 'sync', ...sync } });
        self.emit({ type: 'synced' });
      }

      function receive(message: Change): void {
        const { from, view } = message;
        if (views.leaderOf(view) !== (message.type === 'sync' ? from : me)) {
          return self.metrics.refuse('ordering-not-leader');
        }
        if (view > views.view) return early.hold(message);
        if (view < views.view) return;
        if (message.type === 'stopdata') return collect(message);
        if (rules.sync || !accounts.passes(from, 'ordering-bad-sync', () => isJustified(committee, message)))
          return;
        rules.synchronize(message);
        self.emit({ type: 'synced' });
      }

      report();
      self.every(timing.resendMs, report);
      return {
        stopdata: receive,
        sync: receive,
        entered() {
          report();
          early.release().forEach(receive);
        },
        connected({ from }) {
          if (from === views.leader) report();
        },
      };
    },
  };
}
