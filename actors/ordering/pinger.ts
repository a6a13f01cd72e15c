import type { Behaviour } from '../runtime/actor.js';
import type { OrderingNeeds } from './context.js';
import type { Heard, Send, SharedMessage, Waiting } from './messages.js';

type Given = OrderingNeeds<'others' | 'pace' | 'timing', 'roundTrips'>;
type In = Waiting | Heard<SharedMessage, 'ping' | 'pong'>;

/** Measures the round trip to each peer, but only while requests wait: an idle cluster stays silent. */
export function pinger({
  others,
  pace,
  timing,
  own: { roundTrips },
}: Given): Behaviour<In, Send<SharedMessage>> {
  return {
    name: 'ordering-pinger',
    start(self) {
      let nextPingMs = -Infinity;
      return {
        waiting() {
          if (self.now() < nextPingMs) return;
          nextPingMs = self.now() + timing.timeoutMs;
          roundTrips.pinged();
          self.emit({ type: 'send', to: others, message: { type: 'ping', sentMs: Math.floor(self.now()) } });
        },
        ping({ from, sentMs }) {
          const message = { type: 'pong', sentMs, flushMs: Math.ceil(pace.flushMs) } as const;
          self.emit({ type: 'send', to: [from], message });
        },
        pong({ from, sentMs, flushMs }) {
          // A peer may lie about either figure, just as it may answer late.
          if (sentMs <= self.now()) roundTrips.answered(from, self.now() - sentMs + flushMs);
        },
      };
    },
  };
}
