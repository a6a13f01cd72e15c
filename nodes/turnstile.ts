import type { Turn } from '../actors/client/context.js';
import type { Clock } from '../protocol/clock.js';
import { LIMITS } from '../protocol/limits.js';

/** A request that takes longer gives up its place, so that a few that are stuck do not narrow the way for good. */
const LONGEST_STAY_MS = 5000;

/**
 * Bounds the requests that one process has under way. Beyond what it can answer in about a second, its clients
 * would miss their brokers' deadlines and their own, and repeat everything. So the rest wait here, in order.
 */
export class Turnstile {
  /** Rises while any of its clients gets anything done. */
  turnsEnded = 0;
  /** Since when, oldest first. */
  private readonly inside = new Map<Turn, number>();
  /** One a client at most. */
  private readonly waiting = new Map<Turn, () => void>();
  private cancelAlarm: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  /** For one client. */
  newTurn(): Turn {
    const turn: Turn = {
      take: () =>
        new Promise((resolve) => {
          this.waiting.set(turn, resolve);
          this.admit();
        }),
      end: () => {
        this.turnsEnded++;
        this.inside.delete(turn);
        this.waiting.delete(turn);
        this.admit();
      },
    };
    return turn;
  }

  private admit(): void {
    const nowMs = this.clock.now();
    for (const [turn, resolve] of this.waiting) {
      if (this.inside.size >= LIMITS.requestsPerProcess) {
        const [[oldest, sinceMs]] = this.inside;
        if (nowMs < sinceMs + LONGEST_STAY_MS) return this.wakeIn(sinceMs + LONGEST_STAY_MS - nowMs);
        this.inside.delete(oldest);
      }
      this.waiting.delete(turn);
      this.inside.set(turn, nowMs);
      resolve();
    }
    this.cancelAlarm?.();
    this.cancelAlarm = undefined;
  }

  private wakeIn(delayMs: number): void {
    this.cancelAlarm ??= this.clock.after(delayMs, () => {
      this.cancelAlarm = undefined;
      this.admit();
    });
  }
}
