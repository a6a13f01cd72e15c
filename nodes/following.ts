import type { Observable } from 'rxjs';
import type { Chain } from '../protocol/chain.js';
import type { Membership } from '../protocol/membership.js';

/** A node, client or reader follows its cluster's changes by itself. */
export interface Following {
  /** The cluster as it is now, as far as is known here. Receipts of every epoch so far verify with it. */
  readonly membership: Membership;
  /** The membership after each change. */
  readonly changes$: Observable<Membership>;
}

export function withChain<T extends object>(node: T, chain: Chain): T & Following {
  const membership = { get: () => chain.membership, enumerable: true };
  return Object.defineProperty(
    Object.assign(node, { changes$: chain.changes$ }),
    'membership',
    membership,
  ) as T & Following;
}
