import type { Clock } from '../protocol/clock.js';

/** Ranks a source that failed behind any that was merely slow. */
const FAILED_MS = 2 ** 40;
const CHOICES_PER_PROBE = 4;

/**
 * Chooses whom to fetch from: the fastest so far. Now and then it probes the one tried longest ago, or a
 * faulty server that answers just in time would stay ahead of every correct one that failed once.
 */
export class Sources {
  private readonly records = new Map<number, { costMs: number; atMs: number }>();
  private choices = 0;
  private probedAtMs: number;

  /** A probe can waste a whole timeout, so `probeEveryMs` should be several. */
  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly probeEveryMs: number,
  ) {
    this.probedAtMs = clock.now();
  }

  /** Among equals, the first. Undefined if there is no candidate. */
  choose(candidates: readonly number[]): number | undefined {
    if (candidates.length === 0) return undefined;
    const nowMs = this.clock.now();
    const isProbe = ++this.choices >= CHOICES_PER_PROBE && nowMs - this.probedAtMs >= this.probeEveryMs;
    if (isProbe) [this.choices, this.probedAtMs] = [0, nowMs];
    const rank = (server: number): number => this.records.get(server)?.[isProbe ? 'atMs' : 'costMs'] ?? 0;
    return candidates.reduce((best, server) => (rank(server) < rank(best) ? server : best));
  }

  answered(server: number, costMs: number): void {
    this.records.set(server, { costMs, atMs: this.clock.now() });
  }

  failed(server: number): void {
    this.answered(server, FAILED_MS + this.clock.now());
  }
}
