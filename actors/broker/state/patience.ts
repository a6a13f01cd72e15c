import type { Clock } from '../../../protocol/clock.js';
import type { Session } from '../../../transport/ports.js';
import type { BrokerContext } from '../context.js';
import type { Caller, Submission } from '../messages.js';
import { Crowd } from './crowd.js';

/** About twice what a broker needs to send one inclusion and take one share. */
const MS_PER_CLIENT = 0.1;
/** A crowd may share one process, where a client's turn comes after up to this long for each of the others. */
const MS_PER_CLIENT_IN_CROWD = 2;
/** While shares keep coming, each buys the rest this much more time at most. */
const MS_PER_SHARE = 2;
/** Shares have stopped coming after a pause of this share of the time that they took so far. */
const PAUSE_SHARE = 0.25;
/** Allows for a client's disk and its timers. */
const LEAST_SPREAD_MS = 10;
const MOST_TIMEOUT_MS = 1000;
/** How long the quickest answer is remembered. */
const MEMORY_MS = 30_000;
/** Each miss doubles the batches that a client sits out. At this many, it is asked once in 64. */
const MOST_MISSES = 7;
/** What one good share makes up for, so that missing every other time does not pay. */
const FORGIVEN_MISSES = 0.125;
const [MOST_LAGGARDS, MOST_OVERDUE] = [65_536, 1024];

function dropOldest(map: Map<unknown, unknown>, most: number): void {
  for (const key of map.keys()) {
    if (map.size <= most) return;
    map.delete(key);
  }
}

/** One proposal's wait for its shares. */
export interface Wait {
  readonly startedMs: number;
  readonly entries: number;
  /** Those who were asked. */
  readonly clients: number;
  readonly sharesBefore: number;
}

/**
 * How long a batch waits for its clients' shares. The quickest client sets the pace, so no slow one can
 * stretch it, and the wait adds about half to the time that a receipt takes anyway. It goes on only while
 * shares stream in, for this batch or for others, behind which its clients may be queued.
 */
export class ReductionPatience {
  private quickest = { elapsedMs: Infinity, atMs: -Infinity };
  /** Those who missed lately, and may yet answer. */
  private readonly overdue = new Map<Session, Caller>();
  /** Only those who answered, if late, so that silent ones buy no time for each other. */
  private readonly crowd: Crowd;
  private shares = 0;
  private lastShareMs = -Infinity;
  /** By id, since a new session is cheaper than a new id. The oldest come first. */
  private readonly laggards = new Map<number, { misses: number; skips: number }>();

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly context: Pick<BrokerContext, 'tuning' | 'orderingTime'>,
  ) {
    this.crowd = new Crowd(clock);
  }

  begin(entries: number, clients: number): Wait {
    return { startedMs: this.clock.now(), entries, clients, sharesBefore: this.shares };
  }

  leftMs({ startedMs, entries, clients, sharesBefore }: Wait, missing: number): number {
    const { tuning, orderingTime } = this.context;
    const [waitedMs, sendingMs] = [this.clock.now() - startedMs, clients * MS_PER_CLIENT];
    if (tuning.reductionTimeoutMs !== undefined) return tuning.reductionTimeoutMs + sendingMs - waitedMs;
    const quickestMs = this.isRemembered ? this.quickest.elapsedMs : Infinity;
    const spreadMs = Math.max(LEAST_SPREAD_MS, quickestMs + orderingTime.ms / 2);
    const streamMs = Math.max(0, this.lastShareMs - startedMs);
    const earnedMs = Math.min((this.shares - sharesBefore) * MS_PER_SHARE, streamMs * (1 + PAUSE_SHARE));
    // Next to nothing for a few who are silent.
    const queuedMs = (missing / entries) * this.crowd.size * MS_PER_CLIENT_IN_CROWD;
    const wantedMs = quickestMs + spreadMs + earnedMs + queuedMs;
    return Math.min(MOST_TIMEOUT_MS + clients * MS_PER_SHARE, wantedMs + sendingMs) - waitedMs;
  }

  /** A share came. */
  answered({ startedMs }: Wait, isFirst: boolean): void {
    this.shares++;
    const elapsedMs = (this.lastShareMs = this.clock.now()) - startedMs;
    if (!isFirst || (this.isRemembered && elapsedMs > this.quickest.elapsedMs)) return;
    this.quickest = { elapsedMs, atMs: this.lastShareMs };
  }

  /** Whether to ask a client for its share of the batch at hand, or make it a straggler at once. */
  awaits({ id }: Caller): boolean {
    const record = this.laggards.get(id);
    return this.context.tuning.reductionTimeoutMs !== undefined || !record || record.skips-- <= 0;
  }

  /** The wait is over. Those who `missed` were waited for in vain, or their shares were false. */
  ended(signed: readonly Submission[], missed: readonly Submission[]): void {
    const { laggards } = this;
    this.crowd.note(signed);
    for (const { caller } of signed) {
      const record = laggards.get(caller.id);
      if (record && (record.misses -= FORGIVEN_MISSES) <= 0) laggards.delete(caller.id);
    }
    for (const { caller } of missed) {
      // Once may be bad luck.
      const misses = Math.min(MOST_MISSES, (laggards.get(caller.id)?.misses ?? 0) + 1);
      laggards.set(caller.id, { misses, skips: Math.floor(2 ** (misses - 1) - 1) });
    }
    for (const { caller } of missed.slice(-MOST_OVERDUE)) this.overdue.set(caller.session, caller);
    dropOldest(laggards, MOST_LAGGARDS);
    dropOldest(this.overdue, MOST_OVERDUE);
  }

  /** A share came after its batch had left. A crowd that is merely slow would otherwise never earn its time. */
  answeredLate(session: Session): void {
    const caller = this.overdue.get(session);
    if (caller && this.overdue.delete(session)) this.crowd.note([{ caller }]);
  }

  private get isRemembered(): boolean {
    return this.clock.now() - this.quickest.atMs < MEMORY_MS;
  }
}
