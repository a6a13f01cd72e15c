import type { Clock } from '../protocol/clock.js';

/** Ranks a source that failed behind any that was merely slow. */
const FAILED_MS = 2 ** 40;
const CHOICES_PER_PROBE = 4;
/** A probe can waste the whole patience, so probes are this many of those apart. */
const PATIENCES_PER_PROBE = 5;
const FIRST_PATIENCE_MS = 200;
const LEAST_PATIENCE_MS = 20;
const PATIENCE_PER_ANSWER = 3;
const PATIENCE_GROWTH = 1.5;

/**
 * Chooses whom to fetch from: the fastest so far. Now and then it probes the one tried longest ago, or a
 * faulty server that answers just in time would stay ahead of every correct one that failed once.
 */
export class Sources {
  /** How long a source gets before another is asked as well. Answers only ever shorten it. */
  patienceMs: number;
  private readonly records = new Map<number, { costMs: number; atMs: number }>();
  private choices = 0;
  private probedAtMs: number;

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly mostPatienceMs: number,
  ) {
    this.probedAtMs = clock.now();
    this.patienceMs = Math.min(FIRST_PATIENCE_MS, mostPatienceMs);
  }

  /** Among equals, the first. Undefined if there is no candidate. */
  choose(candidates: readonly number[]): number | undefined {
    if (candidates.length === 0) return undefined;
    const nowMs = this.clock.now();
    const isProbe =
      ++this.choices >= CHOICES_PER_PROBE && nowMs - this.probedAtMs >= PATIENCES_PER_PROBE * this.patienceMs;
    if (isProbe) [this.choices, this.probedAtMs] = [0, nowMs];
    const rank = (server: number): number => this.records.get(server)?.[isProbe ? 'atMs' : 'costMs'] ?? 0;
    return candidates.reduce((best, server) => (rank(server) < rank(best) ? server : best));
  }

  /** Also for an answer that came too late. */
  answered(server: number, elapsedMs: number, items = 1): void {
    this.records.set(server, { costMs: elapsedMs / items, atMs: this.clock.now() });
    this.patienceMs = Math.min(this.patienceMs, Math.max(LEAST_PATIENCE_MS, PATIENCE_PER_ANSWER * elapsedMs));
  }

  /** `waitedMs` is the patience that it was given, if that ran out. */
  failed(server: number, waitedMs = 0): void {
    this.records.set(server, { costMs: FAILED_MS + this.clock.now(), atMs: this.clock.now() });
    this.patienceMs = Math.min(this.mostPatienceMs, Math.max(this.patienceMs, PATIENCE_GROWTH * waitedMs));
  }
}
