import type { OrderingAdversary } from '../adversary.js';
import { slowAnchor } from './dag-authors.js';
import { type Seat, seated } from './seat.js';

/** The default timeout, less the time that a decision takes. */
const LONGEST_HOLD_MS = 1200;
const SHORTEST_HOLD_MS = 5;
const CREEP = 1.05;
/** Followers that have forwarded nothing for this long are taken to be content. */
const QUIET_MS = 2000;

interface Holder {
  readonly hold: (pass: () => void) => void;
  readonly release: () => void;
}

const isLeading = (seat: Seat): boolean => seat.status().leader === seat.me;

/** Keeps requests from its own backend while it leads, and then lets them all through at once. */
function holder(seat: Seat, nextHoldMs: () => number): Holder {
  let held: (() => void)[] = [];

  function release(): void {
    const due = held;
    held = [];
    for (const pass of due) pass();
  }

  function hold(pass: () => void): void {
    if (!isLeading(seat)) return pass();
    const round = held;
    if (round.push(pass) === 1) seat.after(nextHoldMs(), () => held === round && release());
  }

  return { hold, release };
}

/** A leader that orders just before the default timeout ends. */
export const slowLeader: OrderingAdversary = (honest) =>
  honest.name === 'bullshark'
    ? slowAnchor(honest, LONGEST_HOLD_MS)
    : seated(honest, (seat) => {
        const { hold } = holder(seat, () => LONGEST_HOLD_MS);
        return {
          submit: hold,
          receive: (from, message) =>
            message.type === 'forward'
              ? hold(() => seat.receive(from, message))
              : seat.receive(from, message),
        };
      });

/**
 * A leader that feels for the longest delay that keeps its seat. It slows down until followers forward their
 * requests, stays a little under that, and hurries when it sees a STOP.
 */
export const adaptiveLeader: OrderingAdversary = (honest) =>
  honest.name === 'bullshark'
    ? slowAnchor(honest)
    : seated(honest, (seat) => {
        let [holdMs, forwardedMs, stoppedView] = [SHORTEST_HOLD_MS, -Infinity, -1];
        const isQuiet = (): boolean => seat.now() - forwardedMs > QUIET_MS;
        const scale = (factor: number): number =>
          (holdMs = Math.max(SHORTEST_HOLD_MS, Math.min(LONGEST_HOLD_MS, holdMs * factor)));
        const { hold, release } = holder(seat, () => scale(isQuiet() ? CREEP : 1));
        return {
          submit: hold,
          receive(from, message) {
            if (!isLeading(seat)) return seat.receive(from, message);
            if (message.type === 'forward') {
              if (isQuiet()) scale(0.8);
              forwardedMs = seat.now();
              return hold(() => seat.receive(from, message));
            }
            if (
              message.type === 'stop' &&
              message.view === seat.status().view &&
              message.view > stoppedView
            ) {
              stoppedView = message.view;
              scale(1 / 3);
              release();
            }
            seat.receive(from, message);
          },
        };
      });
