import { ChopChopError } from '../../protocol/errors.js';

export interface OrderingOptions {
  /** How long a request may wait before the leader is suspected. 1,500 by default. */
  readonly timeoutMs?: number;
  /** The timeout doubles with each leader that fails, up to this. 16 times `timeoutMs` by default. */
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

  constructor(private readonly timing: Timing) {
    this.timeoutMs = timing.timeoutMs;
  }

  failed(): void {
    this.timeoutMs = Math.min(2 * this.timeoutMs, this.timing.maxTimeoutMs);
  }

  /** Falls only as far as leaves room for work that slow, or each slow decision would cost a leader. */
  succeeded(elapsedMs: number): void {
    this.timeoutMs = Math.max(this.timing.timeoutMs, Math.min(this.timeoutMs, 3 * elapsedMs));
  }
}
