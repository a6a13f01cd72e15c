import { TokenBucket } from '../../protocol/clock.js';
import type { Behaviour } from '../runtime/actor.js';
import type { OrderingNeeds, Protocol } from './context.js';
import {
  type Connected,
  type Entered,
  type Heard,
  NONCE_BYTES,
  type Send,
  type SharedMessage,
  type Suspected,
} from './messages.js';

type Given = OrderingNeeds<
  'committee' | 'me' | 'others' | 'store' | 'views' | 'accounts' | 'timing',
  'recovering'
>;
type In = Heard<SharedMessage, 'recover' | 'testimony'> | Suspected | Entered | Connected;
type Out = Send<SharedMessage> | Suspected | Entered;

/** A recovery takes one or two leader changes, and any change serves all who wait. */
const CHANGES_AT_ONCE_PER_FAULT = 4;
const CHANGES_PER_SECOND = 1 / 60;

/**
 * Brings a server that may have lost its votes back to voting, and testifies for peers that lost theirs.
 *
 * 1. It can have voted only in a view that a quorum asked for, so enough peers between them know the last
 *    such view: the tainted one.
 * 2. It has the cluster leave that view. Enough peers that have left it hold, between them, a lock as high
 *    as any that its lost votes helped to decide. It adopts theirs, and votes from then on.
 */
export function recovery(
  context: Given,
  protocol: Pick<Protocol, 'reportLock' | 'adoptLock'>,
): Behaviour<In, Out> {
  const { committee, me, others, store, views, accounts, timing, own } = context;
  // A quorum with this server; and where f is 0, still enough to meet every quorum in another server.
  const enough = Math.min(
    others.length,
    Math.max(committee.quorum - 1, committee.size - committee.quorum + 1),
  );
  return {
    name: 'ordering-recovery',
    capacityPerSender: 16,
    start(self) {
      // Every change that this server's own timer did not ask for is paid from here, whoever was asked for it.
      const changes = new TokenBucket(
        self,
        CHANGES_PER_SECOND,
        CHANGES_AT_ONCE_PER_FAULT * Math.max(1, committee.faults),
      );
      let [lastView, suspectedView] = [views.view, -1];
      const waitingPeers = new Map<number, Heard<SharedMessage, 'recover'>>();
      let grantedView = -1;

      const nonce = self.randomBytes(NONCE_BYTES);
      const askedViews = new Map<number, number>();
      const lockGivers = new Set<number>();
      let taintedView: number | null = null;

      function ask(peers: readonly number[]): void {
        if (!views.recovering) return;
        const to = peers.filter((peer) => !(taintedView === null ? askedViews : lockGivers).has(peer));
        self.emit({ type: 'send', to, message: { type: 'recover', nonce, taintedView } });
      }

      function progress(): void {
        if (!views.recovering) return;
        if (taintedView === null) {
          if (askedViews.size < enough) return;
          taintedView = Math.max(views.view, ...askedViews.values());
          ask(others);
        }
        if (views.view <= taintedView) return self.emit({ type: 'suspected', from: me, view: views.view });
        if (lockGivers.size < enough) return;
        own.recovering.recovered();
        self.log.info({ view: views.view }, 'This server votes from this view on.');
        self.emit({ type: 'entered' });
      }

      function testify(request: Heard<SharedMessage, 'recover'>): void {
        const { from, nonce, taintedView } = request;
        const { view, stopped, proven } = views;
        waitingPeers.delete(from);
        if (taintedView !== null && view <= taintedView) {
          waitingPeers.set(from, request);
          if (stopped || grantedView === view) return;
          if (!changes.has()) return self.metrics.refuse('ordering-too-many-recoveries');
          grantedView = view;
          return self.emit({ type: 'suspected', from: me, view });
        }
        const message = {
          type: 'testimony',
          nonce,
          ...proven,
          stopped,
          lock: protocol.reportLock(from),
        } as const;
        self.when(store.flush(), () => self.emit({ type: 'send', to: [from], message }));
      }

      function insist(): void {
        if (!views.recovering) return;
        ask(others);
        progress();
        self.after(timing.resendMs, insist);
      }

      insist();
      return {
        recover: testify,
        testimony(heard) {
          const { from, view, stopped, lock } = heard;
          if (!views.recovering || !heard.nonce.equals(nonce) || lockGivers.has(from)) return;
          if (!accounts.passes(from, 'ordering-bad-certificate', () => views.isProven(heard))) return;
          if (taintedView === null) askedViews.set(from, stopped ? view + 1 : view);
          else if (
            view > taintedView &&
            accounts.passes(from, 'ordering-bad-lock', () => protocol.adoptLock(lock))
          ) {
            lockGivers.add(from);
          }
          progress();
        },
        suspected: ({ view }) => void (suspectedView = view),
        entered() {
          if (views.view !== lastView && suspectedView !== lastView) changes.take();
          lastView = views.view;
          for (const request of [...waitingPeers.values()]) testify(request);
          progress();
        },
        connected: ({ from }) => ask([from]),
      };
    },
  };
}
