import type { Clock } from '../../../protocol/clock.js';
import type { Submission } from '../messages.js';

const PERIOD_MS = 1000;
/** Beyond this many, a larger crowd changes nothing. */
const MOST_COUNTED = 1024;

/** How many different clients a broker hears from in a second. */
export class Crowd {
  private heard = new Set<number>();
  private before = 0;
  private sinceMs: number;

  constructor(private readonly clock: Pick<Clock, 'now'>) {
    this.sinceMs = clock.now();
  }

  get size(): number {
    this.age();
    return Math.max(this.before, this.heard.size);
  }

  note(submissions: readonly Pick<Submission, 'caller'>[]): void {
    this.age();
    for (let i = 0; i < submissions.length && this.heard.size < MOST_COUNTED; i++)
      this.heard.add(submissions[i].caller.id);
  }

  private age(): void {
    const periods = (this.clock.now() - this.sinceMs) / PERIOD_MS;
    if (periods < 1) return;
    this.before = periods < 2 ? this.heard.size : 0;
    [this.heard, this.sinceMs] = [new Set(), this.clock.now()];
  }
}
