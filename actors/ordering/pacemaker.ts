import { ShardCollector } from '../../protocol/committee.js';
import type { Behaviour } from '../runtime/actor.js';
import type { OrderingNeeds } from './context.js';
import type { Connected, Entered, Heard, ProvenView, Send, SharedMessage, Suspected } from './messages.js';
import { stopStatement } from './state/views.js';

type Given = OrderingNeeds<
  'committee' | 'me' | 'others' | 'signer' | 'store' | 'views' | 'accounts' | 'timing',
  'views'
>;
type In = Heard<SharedMessage, 'stop' | 'status' | 'testimony'> | Suspected | Connected;
type Out = Send<SharedMessage> | Entered;

/**
 * Moves the servers from view to view together. f+1 requests to stop make everyone join, and a quorum of
 * them is the timeout certificate of the next view. A request for a later view brings that view's
 * certificate along, so nothing is ever held for a view that this server is not in.
 */
export function pacemaker(context: Given, hasLeader: boolean): Behaviour<In, Out> {
  const { committee, me, others, signer, store, views, accounts, timing, own } = context;
  return {
    name: 'ordering-pacemaker',
    start(self) {
      const newCollector = (): ShardCollector =>
        new ShardCollector(committee, stopStatement(committee, views.view), committee.quorum, (server) =>
          accounts.blame(server, 'ordering-bad-vote'),
        );
      let stops = newCollector();
      let ownStop: SharedMessage | undefined;

      function enter(proven: ProvenView): void {
        own.views.enter(proven);
        stops = newCollector();
        ownStop = undefined;
        self.metrics.count('view_changes');
        const { view, leader } = views;
        if (hasLeader) self.log.info({ view, leader }, 'The ordering leader changed.');
        else self.log.info({ view }, 'The ordering view changed.');
        self.emit({ type: 'entered' });
      }

      function follow(heard: ProvenView & { from: number }): void {
        if (heard.view <= views.view) return;
        if (accounts.passes(heard.from, 'ordering-bad-certificate', () => views.isProven(heard)))
          enter(heard);
      }

      function count(server: number, share: Buffer): void {
        const certificate = stops.add(server, share);
        if (certificate) return enter({ view: views.view + 1, certificate });
        const heard = committee.indexes.filter((index) => stops.has(index));
        if (heard.length >= committee.plurality && !views.stopped) stop();
      }

      function stop(): void {
        const { proven } = views;
        own.views.stop();
        // Durable first: a peer that loses its votes relies on this server to remember having asked.
        self.when(store.flush(), () => {
          const share = signer.multiSign(stopStatement(committee, proven.view));
          const message = { type: 'stop', ...proven, share } as const;
          self.emit({ type: 'send', to: others, message });
          if (proven.view !== views.view) return;
          ownStop = message;
          count(me, share);
        });
      }

      function resend(to: readonly number[]): void {
        if (ownStop) self.emit({ type: 'send', to, message: ownStop });
      }

      if (views.stopped) stop();
      self.every(timing.resendMs, () => resend(others));
      return {
        suspected({ view }) {
          if (view === views.view && !views.stopped) stop();
        },
        stop(heard) {
          follow(heard);
          if (heard.view === views.view) count(heard.from, heard.share);
        },
        status: follow,
        testimony: follow,
        connected: ({ from }) => resend([from]),
      };
    },
  };
}
