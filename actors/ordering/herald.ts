import type { Behaviour } from '../runtime/actor.js';
import type { OrderingNeeds } from './context.js';
import type { Advanced, Connected, Heard, Send, SharedMessage } from './messages.js';

type Given = OrderingNeeds<'others' | 'store' | 'log' | 'views' | 'timing', 'flushes' | 'reports'>;
type In = Heard<SharedMessage, 'status'> | Advanced | Connected;
type Out = Send<SharedMessage> | { readonly type: 'decided'; readonly index: number };

/**
 * Says how far this server is: to its owner once a decision is durable, and now and then to each peer that
 * was last heard somewhere else. So a server that fell behind finds out on an idle cluster too, and servers
 * that agree are silent.
 */
export function herald({ others, store, log, views, timing, own }: Given): Behaviour<In, Out> {
  const { flushes, reports } = own;
  return {
    name: 'ordering-herald',
    start(self) {
      function tell(to: readonly number[], wantsReply: boolean): void {
        self.emit({
          type: 'send',
          to,
          message: { type: 'status', ...views.proven, index: log.durable, wantsReply },
        });
      }

      function differs(peer: number): boolean {
        const heard = reports.of(peer);
        return heard?.view !== views.view || heard.index !== log.durable;
      }

      if (log.durable > 0) self.emit({ type: 'decided', index: log.durable });
      tell(others, true);
      self.every(timing.resendMs, () => tell(others.filter(differs), true));
      return {
        advanced() {
          const [index, sinceMs] = [log.last, self.now()];
          self.when(store.flush(), () => {
            flushes.pace.flushMs = self.now() - sinceMs;
            if (index <= log.durable) return;
            flushes.log.durable = index;
            self.emit({ type: 'decided', index });
          });
        },
        status({ from, view, index, wantsReply }) {
          reports.note(from, { view, index });
          if (wantsReply) tell([from], false);
        },
        connected({ from }) {
          reports.forget(from);
          tell([from], true);
        },
      };
    },
  };
}
