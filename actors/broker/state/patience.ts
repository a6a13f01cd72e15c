import type { Clock } from '../../../protocol/clock.js';
import type { BrokerContext } from '../context.js';
import type { Caller } from '../messages.js';

/** About twice what a broker needs to send one inclusion and take one share. */
const MS_PER_CLIENT = 0.1;
/** While shares keep coming, each buys the rest a little more time: many clients may share one slow machine. */
const MS_PER_SHARE = 1;
/** Allows for a client's disk and its timers. */
const LEAST_SPREAD_MS = 10;
const MOST_TIMEOUT_MS = 1000;
/** How long the quickest answer is remembered. */
const MEMORY_MS = 30_000;
/** Each miss doubles the batches that a client sits out. At this many, it is asked once in 64. */
const MOST_MISSES = 7;
/** What one good share makes up for, so that missing every other time does not pay. */
const FORGIVEN_MISSES = 0.125;

/**
 * How long a batch waits for its clients' shares. The quickest client sets the pace, so no slow one can
 * stretch it, and the wait adds at most half to the time that a receipt takes anyway.
 */
export class ReductionPatience {
  private quickest = { elapsedMs: Infinity, atMs: -Infinity };
  private readonly laggards = new WeakMap<Caller, { misses: number; skips: number }>();

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly context: Pick<BrokerContext, 'tuning' | 'orderingTime'>,
  ) {}

  /** From the start of a proposal to `clients`, of whom `shares` have answered. */
  timeoutMs(clients: number, shares: number): number {
    const { tuning, orderingTime } = this.context;
    const quickestMs = this.isRemembered ? this.quickest.elapsedMs : Infinity;
    const spreadMs = Math.max(LEAST_SPREAD_MS, quickestMs + orderingTime.ms / 2) + shares * MS_PER_SHARE;
    return (
      (tuning.reductionTimeoutMs ?? Math.min(MOST_TIMEOUT_MS, quickestMs + spreadMs)) +
      clients * MS_PER_CLIENT
    );
  }

  /** The first share of a proposal came after this long. */
  firstAnswered(elapsedMs: number): void {
    if (this.isRemembered && elapsedMs > this.quickest.elapsedMs) return;
    this.quickest = { elapsedMs, atMs: this.clock.now() };
  }

  /** Whether to ask a client for its share of the batch at hand, or make it a straggler at once. */
  awaits(caller: Caller): boolean {
    const record = this.laggards.get(caller);
    return this.context.tuning.reductionTimeoutMs !== undefined || !record || record.skips-- <= 0;
  }

  /** The client was waited for in vain, or its share was false. Once may be bad luck. */
  missed(caller: Caller): void {
    const misses = Math.min(MOST_MISSES, (this.laggards.get(caller)?.misses ?? 0) + 1);
    this.laggards.set(caller, { misses, skips: Math.floor(2 ** (misses - 1) - 1) });
  }

  signed(caller: Caller): void {
    const record = this.laggards.get(caller);
    if (record && (record.misses -= FORGIVEN_MISSES) <= 0) this.laggards.delete(caller);
  }

  private get isRemembered(): boolean {
    return this.clock.now() - this.quickest.atMs < MEMORY_MS;
  }
}
