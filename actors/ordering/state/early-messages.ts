import type { Metrics } from '../../../protocol/observability.js';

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
