import type { OrderingAdversary } from '../adversary.js';
import { type Conduct, type Seat, seated } from './seat.js';

/** The default timeout, less the time that a decision takes. */
const LONGEST_HOLD_MS = 1200;
const SHORTEST_HOLD_MS = 5;
const CREEP = 1.05;

/** Keeps requests from its own backend while it leads, and then lets them all through at once. */
function holdRequests(seat: Seat, adapts: boolean): Conduct {
  let holdMs = LONGEST_HOLD_MS;
  let held: (() => void)[] = [];
  let warnedInView = -1;
  const isLeading = (): boolean => seat.status().leader === seat.me;

  function release(): void {
    const due = held;
    held = [];
    for (const pass of due) pass();
  }

  function hold(pass: () => void): void {
    if (!isLeading()) return pass();
    const round = held;
    if (round.push(pass) > 1) return;
    seat.after(holdMs, () => {
      if (held !== round) return;
      if (adapts) holdMs = Math.min(LONGEST_HOLD_MS, holdMs * CREEP);
      release();
    });
  }

  return {
    submit: hold,
    receive(from, message) {
      if (message.type === 'forward') return hold(() => seat.receive(from, message));
      const isWarning = message.type === 'stop' && message.view === seat.status().view && isLeading();
      if (adapts && isWarning && message.view > warnedInView) {
        warnedInView = message.view;
        holdMs = Math.max(SHORTEST_HOLD_MS, holdMs / 3);
        release();
      }
      seat.receive(from, message);
    },
  };
}

/** A leader that orders just before the default timeout ends. */
export const slowLeader: OrderingAdversary = (honest) => seated(honest, (seat) => holdRequests(seat, false));

/** A slow leader that hurries when it sees a STOP, and then slows down again little by little. */
export const adaptiveLeader: OrderingAdversary = (honest) =>
  seated(honest, (seat) => holdRequests(seat, true));
