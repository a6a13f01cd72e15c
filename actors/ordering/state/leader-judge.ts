import type { Clock } from '../../../protocol/clock.js';
import type { Context } from '../context.js';

/** What a round trip may take longer for each request that is ordered with it. */
const MS_PER_REQUEST = 0.1;
/** What a leader may take beyond the round trips, for computing and for noise. */
const SLACK_MS = 20;
/** Time saved on one request makes up for this share of time lost on another. */
const CREDIT_SHARE = 0.25;
/** How far above the best of the leaders that were deposed in vain the bar is set. */
const LENIENCY_MARGIN = 1.5;
const LENIENCY_HALF_LIFE_MS = 600_000;

/**
 * Tells a leader that is slower than the cluster from a cluster that is slow. A leader is allowed a few of a
 * quorum's round trips for a request, and loses its seat once it has overdrawn that by a whole timeout.
 */
export class LeaderJudge {
  private overdrawnMs = 0;
  /** The time that this leader took, and was allowed, since it last had nothing overdrawn. */
  private spell = { tookMs: 0, allowedMs: 0 };
  /** How many times its allowance each of the last leaders took, if this server deposed them one after the other. */
  private deposed: number[] = [];
  private leniency = { factor: 1, sinceMs: 0 };

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly context: Pick<Context, 'committee' | 'pace' | 'timing'>,
    private readonly roundTrips: number,
  ) {}

  /** How long a correct leader may take for so many requests. Infinity while that is unknown. */
  allowedMs(requests: number): number {
    const { pace } = this.context;
    return this.factor * (this.roundTrips * (pace.roundTripMs + requests * MS_PER_REQUEST) + SLACK_MS);
  }

  /** The leader took this long for requests that it was known to have. True if it should go. */
  isTooSlow(tookMs: number, allowedMs: number): boolean {
    if (allowedMs === Infinity) return false;
    const overMs = tookMs - allowedMs;
    this.overdrawnMs = Math.max(0, this.overdrawnMs + (overMs > 0 ? overMs : CREDIT_SHARE * overMs));
    if (this.overdrawnMs === 0) this.spell = { tookMs: 0, allowedMs: 0 };
    else this.spell = { tookMs: this.spell.tookMs + tookMs, allowedMs: this.spell.allowedMs + allowedMs };
    return this.isOverdrawn;
  }

  viewEnded(): void {
    this.deposed = this.isOverdrawn ? [...this.deposed, this.spell.tookMs / this.spell.allowedMs] : [];
    [this.overdrawnMs, this.spell] = [0, { tookMs: 0, allowedMs: 0 }];
    if (this.deposed.length < this.context.committee.plurality) return;
    // One of them was correct, so the pings mislead. Faulty leaders cannot raise the least of the figures.
    const factor = this.factor * Math.min(...this.deposed) * LENIENCY_MARGIN;
    this.leniency = { factor, sinceMs: this.clock.now() };
    this.deposed = [];
  }

  private get isOverdrawn(): boolean {
    return this.overdrawnMs > this.context.timing.timeoutMs;
  }

  private get factor(): number {
    const { factor, sinceMs } = this.leniency;
    return Math.max(1, factor * 0.5 ** ((this.clock.now() - sinceMs) / LENIENCY_HALF_LIFE_MS));
  }
}
