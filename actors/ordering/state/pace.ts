import type { Clock } from '../../../protocol/clock.js';
import type { OrderingPorts } from '../port.js';

/** A round trip counts in full at once, and a quarter of a drop, so that jitter does not count against a leader. */
const FALLING_WEIGHT = 0.25;

interface Link {
  /** The last round trip, with the peer's flush. */
  latestMs: number;
  smoothedMs: number;
  /** When the oldest ping that has no answer left. */
  silentSinceMs?: number;
}

/**
 * How fast a quorum can answer this server, measured without the leader. Faulty servers cannot make it look
 * slower than the slowest correct one is.
 */
export class Pace {
  /** How long this server's own disk took last. */
  flushMs = 0;
  private readonly links = new Map<number, Link>();

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly ports: Pick<OrderingPorts, 'committee' | 'me'>,
  ) {}

  /** Infinity until a quorum has answered. A peer that has fallen silent counts as slow. */
  get roundTripMs(): number {
    const nowMs = this.clock.now();
    return this.ofQuorum(({ smoothedMs, silentSinceMs = nowMs }) =>
      Math.max(smoothedMs, nowMs - silentSinceMs),
    );
  }

  /** From the last answers alone, so that an outage does not count as distance. */
  get latestRoundTripMs(): number {
    return this.ofQuorum(({ latestMs }) => latestMs);
  }

  pinged(): void {
    for (const link of this.links.values()) link.silentSinceMs ??= this.clock.now();
  }

  answered(peer: number, latestMs: number): void {
    const before = this.links.get(peer)?.smoothedMs ?? 0;
    const smoothedMs = Math.max(latestMs, before + FALLING_WEIGHT * (latestMs - before));
    this.links.set(peer, { latestMs, smoothedMs });
  }

  private ofQuorum(timeOf: (link: Link) => number): number {
    const timesMs = [this.flushMs, ...Array.from(this.links.values(), timeOf)].sort((a, b) => a - b);
    return timesMs[this.ports.committee.quorum - 1] ?? Infinity;
  }
}
