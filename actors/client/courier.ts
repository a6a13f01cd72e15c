import type { Behaviour, Timer } from '../runtime/actor.js';
import type { ClientNeeds } from './context.js';
import type { Attempt, Errand, FromBroker } from './messages.js';
import { BrokerChoice } from './state/broker-choice.js';

/** After an outage, a client is back within this many of its usual waits. */
const MAX_BACKOFF = 4;
const MAX_USUAL_PATIENCE_MS = 20_000;
const WAIT_MS = 200;

/** A new session with a broker has begun. */
export interface Opened {
  readonly type: 'opened';
  readonly broker: number;
  readonly binding: Buffer;
}

/** Asks for a link to a broker, unless there is one. */
export interface Dial {
  readonly type: 'dial';
  readonly broker: number;
}

/** Chooses the broker: it stays with the fastest that it knows, and moves on when one takes too long. */
export function courier(
  context: ClientNeeds<'brokerCount' | 'firstBroker' | 'patienceMs'>,
): Behaviour<Errand | Opened | FromBroker<'wait'>, Attempt | Dial> {
  return {
    name: 'courier',
    start(self) {
      const bindings = new Map<number, Buffer>();
      const choice = new BrokerChoice(context.brokerCount, context.firstBroker);
      let broker = choice.usual;
      /** The candidate that was dialled ahead of its trial. */
      let dialled: number | undefined;
      let familiar: Buffer | undefined;
      /** Follows the last latency, so that a loaded cluster is not sent everything twice. */
      let usualPatienceMs = context.patienceMs;
      let errand: { failures: number; sinceMs: number; hasAdvanced: boolean; isTrial: boolean } | undefined;
      /** When each broker was last given the errand. */
      const askedMs = new Map<number, number>();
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

      function setDeadline({ failures, isTrial }: NonNullable<typeof errand>): void {
        const backoff = Math.min(MAX_BACKOFF, 2 ** Math.floor(failures / context.brokerCount));
        deadline?.cancel();
        deadline = self.after(
          Math.min(usualPatienceMs * backoff, isTrial ? choice.trialMs : Infinity),
          () => {
            choice.failed(broker);
            if (!isTrial) self.metrics.count('broker_failovers');
            begin(failures + +!isTrial, isTrial ? choice.usual : (broker + 1) % context.brokerCount);
          },
        );
      }

      function begin(failures: number, chosen: number, isTrial = false): void {
        broker = chosen;
        askedMs.set(broker, self.now());
        errand = { failures, sinceMs: self.now(), hasAdvanced: false, isTrial };
        setDeadline(errand);
        attempt();
      }

      /** A candidate is dialled one request ahead, so that a dead one costs no time at all. */
      function choose(): number {
        const { candidate, usual } = choice;
        if (candidate === undefined) return usual;
        if (!bindings.has(candidate) && dialled !== candidate) {
          self.emit({ type: 'dial', broker: (dialled = candidate) });
          return usual;
        }
        dialled = undefined;
        choice.tried();
        return bindings.has(candidate) ? candidate : usual;
      }

      return {
        errand(message) {
          if (message.state === 'begun') {
            // The same request again does not buy its broker more time.
            if (errand) return attempt();
            const chosen = choose();
            return begin(0, chosen, chosen !== choice.usual);
          }
          if (!errand) return;
          if (message.state === 'advanced') {
            if (message.broker === broker && !errand.hasAdvanced && !errand.isTrial) setDeadline(errand);
            errand.hasAdvanced = true;
            return;
          }
          const tookMs = self.now() - errand.sinceMs;
          usualPatienceMs = Math.max(context.patienceMs, Math.min(MAX_USUAL_PATIENCE_MS, 3 * tookMs));
          // A broker that was given up on may still finish first, and then all of its time counts.
          const finisher = askedMs.has(message.broker) ? message.broker : broker;
          if (finisher === broker && broker !== choice.usual && !errand.isTrial) choice.moveTo(broker);
          choice.served(finisher, self.now() - askedMs.get(finisher)!);
          askedMs.clear();
          familiar = bindings.get(message.broker);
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
