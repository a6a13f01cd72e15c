import { ChopChopError } from '../../../protocol/errors.js';

export interface OrderingOptions {
  /** How long a request may wait before the leader is suspected. 1,500 by default. */
  readonly timeoutMs?: number;
  /** The timeout grows while leader after leader fails, up to this. 16 times `timeoutMs` by default. */
  readonly maxTimeoutMs?: number;
}

export interface Timing extends Required<OrderingOptions> {
  /** Whatever is unanswered is sent again this often. */
  readonly resendMs: number;
}

/** Several round trips between continents, which a leader change and one decision need. */
const DEFAULT_TIMEOUT_MS = 1500;
/** Node fires a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export function timingOf(options: OrderingOptions): Timing {
  const { timeoutMs = DEFAULT_TIMEOUT_MS, maxTimeoutMs = 16 * timeoutMs } = options;
  if (!(timeoutMs >= 1 && maxTimeoutMs >= timeoutMs && maxTimeoutMs <= LONGEST_TIMER_MS)) {
    throw new ChopChopError(
      'BAD_INPUT',
      `The ordering timeouts ${timeoutMs} and ${maxTimeoutMs} are out of range. Keep 1 <= timeoutMs <= maxTimeoutMs < 2^31.`,
    );
  }
  return { timeoutMs, maxTimeoutMs, resendMs: timeoutMs / 3 };
}

export class BackOff {
  timeoutMs: number;
  private failures = 0;

  /** Of any `plurality` leaders in a row one is correct, so faulty ones alone never raise the timeout. */
  constructor(
    private readonly timing: Timing,
    private readonly plurality: number,
  ) {
    this.timeoutMs = timing.timeoutMs;
  }

  /** This server's own timer ran out on a leader. */
  failed(): void {
    if (++this.failures % this.plurality !== 0) return;
    this.timeoutMs = Math.min(2 * this.timeoutMs, this.timing.maxTimeoutMs);
  }

  /** Falls only as far as leaves room for work that slow, or each slow decision would cost a leader. */
  succeeded(elapsedMs: number): void {
    this.failures = 0;
    this.timeoutMs = Math.max(this.timing.timeoutMs, Math.min(this.timeoutMs, 3 * elapsedMs));
  }
}
