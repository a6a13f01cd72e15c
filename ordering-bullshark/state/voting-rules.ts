import type { Context } from '../../actors/ordering/context.js';
import type { OrderingPorts } from '../../actors/ordering/port.js';
import { stored } from '../../actors/ordering/support/stored.js';
import { array } from '../../protocol/codec.js';
import { load, numberedKey } from '../../storage/store.js';
import { type Offer, offerShape } from '../messages.js';

/** Two offers for one place show that none of them may get a vote. A third would add nothing. */
const OFFERS_PER_AUTHOR = 2;
const format = stored(array(offerShape, OFFERS_PER_AUTHOR));
const storeKey = (author: number): string => numberedKey('ordering/bullshark/votes/', author);

/** The rules' state to read, and of the ways to change it only those named. */
export type Rules<Changes extends keyof VotingRules = never> = Pick<
  VotingRules,
  'lastRoundOf' | 'offers' | Changes
>;

/** What this server may sign. Whatever it allows it also writes to the store; the caller flushes, then sends. */
export class VotingRules {
  /** For each author, the offers of the last round in which this server voted for it, or may have. */
  private readonly voted: Offer[][];

  constructor(private readonly context: Pick<OrderingPorts, 'committee' | 'store'> & Pick<Context, 'views'>) {
    this.voted = context.committee.indexes.map(
      (author) => load(context.store, storeKey(author), format) ?? [],
    );
  }

  /**
   * In the current view, in rising rounds of each author, and for one vertex a round whatever the view. The caller
   * has checked the offer and its vertex.
   */
  vote(offer: Offer): boolean {
    const { view, author, round, digest } = offer;
    if (!this.context.views.mayVoteIn(view) || round < this.lastRoundOf(author)) return false;
    const isRival = (voted: Offer): boolean => voted.round === round && !voted.digest.equals(digest);
    if (this.voted[author].some(isRival)) return false;
    this.bind(offer);
    return true;
  }

  /** Goes on as if this server had voted for the offer. The caller has checked that its author signed it. */
  bind({ view, author, round, digest, signature }: Offer): void {
    if (round < this.lastRoundOf(author)) return;
    const peers = this.voted[author].filter((voted) => voted.round === round);
    if (peers.length === OFFERS_PER_AUTHOR || peers.some((voted) => voted.digest.equals(digest))) return;
    this.voted[author] = [...peers, { view, author, round, digest, signature }];
    this.context.store.put(storeKey(author), format.encode(this.voted[author]));
  }

  lastRoundOf(author: number): number {
    return this.voted[author][0]?.round ?? 0;
  }

  /** All that binds this server. */
  get offers(): Offer[] {
    return this.voted.flat();
  }
}
