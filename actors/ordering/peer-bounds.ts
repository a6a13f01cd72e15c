/** What one faulty server can make this one hold, check or send. */
import { type Clock, TokenBucket } from '../../protocol/clock.js';
import type { Metrics } from '../../protocol/observability.js';

/** Messages that came too early. Each sender's newest displace its own oldest, and nobody else's. */
export class EarlyMessages<M extends { readonly from: number }> {
  private readonly bySender = new Map<number, M[]>();

  constructor(
    private readonly perSender: number,
    private readonly metrics: Metrics,
  ) {}

  hold(message: M): void {
    const held = this.bySender.get(message.from) ?? [];
    this.bySender.set(message.from, held);
    if (held.push(message) <= this.perSender) return;
    held.shift();
    this.metrics.refuse('ordering-too-early');
  }

  /** Hands back all that are held; the caller holds again those that are still early. */
  release(): M[] {
    const released = [...this.bySender.values()].flat();
    this.bySender.clear();
    return released;
  }
}

/** A correct server never sends a bad proof, so one that does gets no more checked for a while. */
export class ProofChecker {
  private readonly ignoredUntilMs = new Map<number, number>();

  constructor(
    private readonly clock: Clock,
    private readonly metrics: Metrics,
    private readonly penaltyMs: number,
  ) {}

  passes(from: number, cause: string, check: () => boolean): boolean {
    const isIgnored = this.clock.now() < (this.ignoredUntilMs.get(from) ?? -Infinity);
    if (!isIgnored && check()) return true;
    if (!isIgnored) this.ignoredUntilMs.set(from, this.clock.now() + this.penaltyMs);
    this.metrics.refuse(isIgnored ? 'ordering-sender-ignored' : cause);
    return false;
  }
}

/** One token bucket for each server. */
export function allowances(
  clock: Pick<Clock, 'now'>,
  servers: readonly number[],
  perSecond: number,
  burst: number,
): TokenBucket[] {
  return servers.map(() => new TokenBucket(clock, perSecond, burst));
}
