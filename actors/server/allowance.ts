import { type Clock, TokenBucket } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Peer } from '../../transport/ports.js';
import { GUESTS, quotaHolder } from '../messages.js';

/** Rations costly requests. Guests pay for each, from one purse; a member pays only for forgeries. */
export class Allowance {
  private readonly purses = new Map<Peer, TokenBucket>();

  constructor(private readonly clock: Pick<Clock, 'now'>) {}

  admits(from: Peer): boolean {
    return quotaHolder(from) === GUESTS ? this.purse(from).take() : this.purse(from).has();
  }

  fine(from: Peer): void {
    this.purse(from).take();
  }

  private purse(from: Peer): TokenBucket {
    const holder = quotaHolder(from);
    let purse = this.purses.get(holder);
    if (!purse)
      this.purses.set(holder, (purse = new TokenBucket(this.clock, LIMITS.costlyRequestsPerSecond)));
    return purse;
  }
}
