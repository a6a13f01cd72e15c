import type { Behaviour, Timer } from '../runtime/actor.js';
import type { Attempt, ClientContext, Errand, FromBroker } from './messages.js';

/** After an outage, a client is back within this many of its usual waits. */
const MAX_BACKOFF = 4;
const MAX_USUAL_PATIENCE_MS = 20_000;
const WAIT_MS = 200;

export interface Opened {
  readonly type: 'opened';
  readonly broker: number;
  readonly binding: Buffer;
}

export interface Dial {
  readonly type: 'dial';
  readonly broker: number;
}

/** Chooses the broker: it stays with one that works, and moves to the next when one takes too long. */
export function courier(
  context: ClientContext,
): Behaviour<Errand | Opened | FromBroker<'wait'>, Attempt | Dial> {
  return {
    name: 'courier',
    start(self) {
      const bindings = new Map<number, Buffer>();
      let broker = context.firstBroker;
      let familiar: Buffer | undefined;
      /** Follows the last latency, so that a loaded cluster is not sent everything twice. */
      let usualPatienceMs = context.patienceMs;
      let errand: { failures: number; sinceMs: number; hasAdvanced: boolean } | undefined;
      let deadline: Timer | undefined;
      let pause: Timer | undefined;

      function attempt(): void {
        const binding = bindings.get(broker);
        pause?.cancel();
        pause = undefined;
        self.emit(
          binding
            ? { type: 'attempt', broker, binding, isFamiliar: binding === familiar }
            : { type: 'dial', broker },
        );
        familiar = undefined;
      }

      function setDeadline(failures: number): void {
        const backoff = Math.min(MAX_BACKOFF, 2 ** Math.floor(failures / context.brokerCount));
        deadline?.cancel();
        deadline = self.after(usualPatienceMs * backoff, () => {
          broker = (broker + 1) % context.brokerCount;
          self.metrics.count('broker_failovers');
          begin(failures + 1);
        });
      }

      function begin(failures: number): void {
        errand = { failures, sinceMs: self.now(), hasAdvanced: false };
        setDeadline(failures);
        attempt();
      }

      return {
        errand(message) {
          if (message.state === 'begun') {
            // The same request again does not buy its broker more time.
            return errand ? attempt() : begin(0);
          }
          if (!errand) return;
          if (message.state === 'advanced') {
            if (message.broker === broker && !errand.hasAdvanced) setDeadline(errand.failures);
            errand.hasAdvanced = true;
            return;
          }
          const tookMs = self.now() - errand.sinceMs;
          usualPatienceMs = Math.max(context.patienceMs, Math.min(MAX_USUAL_PATIENCE_MS, 3 * tookMs));
          broker = message.broker;
          familiar = bindings.get(broker);
          errand = undefined;
          deadline?.cancel();
          pause?.cancel();
        },
        opened(message) {
          bindings.set(message.broker, message.binding);
          if (errand && message.broker === broker) attempt();
        },
        wait({ from }) {
          if (errand && from === broker) pause ??= self.after(WAIT_MS + self.randomBytes(1)[0], attempt);
        },
      };
    },
  };
}
