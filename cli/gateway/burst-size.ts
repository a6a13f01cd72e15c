import { LIMITS } from '../../protocol/limits.js';
import type { Receipt } from '../../protocol/receipt.js';
import { isResultTooLarge } from '../../protocol/results.js';

/** So many results fit in a burst, however long each is. */
const SAFE_BURST = LIMITS.burstResultBytes / LIMITS.resultBytes;
/** A result's length is remembered for at least this long, and under load for twice that at most. */
const PERIOD_MS = 3_600_000;

/**
 * A burst's results share one allowance, and those beyond it are lost. So bursts grow step by step, and stay small
 * enough for results twice as long as any of late. A lull between long results must not let them grow.
 */
export class BurstSize {
  /** The most that the next burst may hold. */
  messages = SAFE_BURST;
  private period = { sinceMs: -Infinity, longestBytes: 1 };
  private longestBytesBefore = 1;

  note({ messages, results = [] }: Pick<Receipt, 'messages' | 'results'>, nowMs: number): void {
    if (nowMs - this.period.sinceMs >= PERIOD_MS) {
      this.longestBytesBefore = this.period.longestBytes;
      this.period = { sinceMs: nowMs, longestBytes: 1 };
    }
    const lengths = results.map((result) => (isResultTooLarge(result) ? LIMITS.resultBytes : result.length));
    this.period.longestBytes = Math.max(this.period.longestBytes, ...lengths);
    const roomBytes = 2 * Math.max(this.period.longestBytes, this.longestBytesBefore);
    const fitting = Math.floor(LIMITS.burstResultBytes / roomBytes);
    this.messages = Math.max(SAFE_BURST, Math.min(2 * messages.length, fitting));
  }
}
