import { type Clock, TokenBucket } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Peer } from '../../transport/ports.js';
import { GUESTS, quotaHolder } from '../messages.js';

type Time = Pick<Clock, 'now'>;

/** A token bucket for each member, and one for all guests. */
function purses(clock: Time, perSecond: number): (from: Peer) => TokenBucket {
  const buckets = new Map<Peer, TokenBucket>();
  return (from) => {
    const holder = quotaHolder(from);
    if (!buckets.has(holder)) buckets.set(holder, new TokenBucket(clock, perSecond));
    return buckets.get(holder)!;
  };
}

/** Rations costly requests. Guests pay for each; a member pays only for forgeries. */
export class Allowance {
  private readonly purse: (from: Peer) => TokenBucket;

  constructor(clock: Time) {
    this.purse = purses(clock, LIMITS.costlyRequestsPerSecond);
  }

  admits(from: Peer): boolean {
    return quotaHolder(from) === GUESTS ? this.purse(from).take() : this.purse(from).has();
  }

  fine(from: Peer): void {
    this.purse(from).take();
  }
}

/**
 * Rations what a few bytes of request can make a server read. The result is null if nothing is stored, and
 * undefined over the sender's allowance; the sender then asks again.
 */
export function rationedReads(
  clock: Time,
  read: (digest: Buffer) => Buffer | undefined,
): (from: Peer, digest: Buffer) => Buffer | null | undefined {
  const purse = purses(clock, LIMITS.servedBytesPerSecond);
  return (from, digest) => {
    if (!purse(from).has(LIMITS.batchBytes)) return undefined;
    const bytes = read(digest) ?? null;
    purse(from).take(bytes?.length ?? 0);
    return bytes;
  };
}
