import type { Clock } from '../../../protocol/clock.js';

/** Clients that take longer to come back with their next message are not worth waiting for. */
const MOST_RETURN_MS = 15;
/** Many clients may share one thread. */
const RETURN_MS_PER_CLIENT = 0.4;
/** The wait has paid once no more than this share is still away. The rest then get only a moment. */
const [STRAY_SHARE, MOMENT_MS] = [0.25, 2];
/** A wait in vain undoes two that paid, so that coming back every other time does not keep a broker waiting. */
const [MOST_CONFIDENCE, COST_OF_MISS] = [8, 2];

/**
 * Notices clients that send their next message as soon as they have a receipt. Left alone they drift into many
 * small batches, each of which costs as much as a large one. Waiting a moment for them keeps them in one.
 */
export class Cadence {
  /** Until when those who have just got their receipts are expected back. */
  dueMs = -Infinity;
  private expected = 0;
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
    this.review();
    this.expected = this.away += clients;
    this.dueMs =
      this.clock.now() + Math.min(MOST_RETURN_MS, orderingMs / 2) + this.away * RETURN_MS_PER_CLIENT;
  }

  arrived(clients: number): void {
    this.review();
    this.away = Math.max(0, this.away - clients);
    if (this.hasPaid) {
      this.dueMs = Math.min(this.dueMs, this.clock.now() + MOMENT_MS + this.away * RETURN_MS_PER_CLIENT);
    }
    this.review();
  }

  private get hasPaid(): boolean {
    return this.away <= STRAY_SHARE * this.expected;
  }

  private review(): void {
    if (this.expected === 0 || (this.away > 0 && this.clock.now() < this.dueMs)) return;
    const change = this.hasPaid ? 1 : -COST_OF_MISS;
    this.confidence = Math.max(0, Math.min(MOST_CONFIDENCE, this.confidence + change));
    this.expected = this.away = 0;
  }
}
