import type { Clock } from '../../../protocol/clock.js';

/** Clients that take longer to come back with their next message are not worth waiting for. */
const MOST_RETURN_MS = 10;
/** Many clients may share one thread. */
const RETURN_MS_PER_CLIENT = 0.25;
/** A wait in vain undoes two that paid, so that coming back every other time does not keep a broker waiting. */
const [MOST_CONFIDENCE, COST_OF_MISS] = [6, 2];

/**
 * Notices clients that send their next message as soon as they have a receipt. Left alone they drift into many
 * small batches, each of which costs as much as a large one. Waiting a moment for them keeps them in one.
 */
export class Cadence {
  /** Until when those who have just got their receipts are expected back. */
  dueMs = -Infinity;
  private away = 0;
  private confidence = 0;

  constructor(private readonly clock: Pick<Clock, 'now'>) {}

  /** Whether clients have lately come back at once. */
  get isInStep(): boolean {
    return this.confidence > 0;
  }

  get expectsMore(): boolean {
    return this.isInStep && this.away > 0 && this.clock.now() < this.dueMs;
  }

  released(clients: number, orderingMs: number): void {
    this.expire();
    this.away += clients;
    this.dueMs =
      this.clock.now() + Math.min(MOST_RETURN_MS, orderingMs / 2) + this.away * RETURN_MS_PER_CLIENT;
  }

  arrived(clients: number): void {
    this.expire();
    if (this.away === 0) return;
    this.away = Math.max(0, this.away - clients);
    if (this.away === 0) this.confidence = Math.min(MOST_CONFIDENCE, this.confidence + 1);
  }

  private expire(): void {
    if (this.away === 0 || this.clock.now() < this.dueMs) return;
    this.away = 0;
    this.confidence = Math.max(0, this.confidence - COST_OF_MISS);
  }
}
