import type { Chain } from '../../protocol/chain.js';
import type { Peer } from '../../transport/ports.js';
import type { Self } from '../runtime/actor.js';
import type { PeerAccounts } from '../runtime/peer-accounts.js';
import { askHandovers } from './follower.js';
import { sendAcross, type SendAcross } from './messages.js';

const POLL_MS = 500;

/** A server's links, as a guest, to those of this epoch and of the one before. This epoch's come first. */
export interface Visit {
  readonly chain: Chain;
  readonly accounts: PeerAccounts;
  readonly peers: readonly Peer[];
  /** Those of the epoch before. */
  readonly predecessors: readonly Peer[];
}

/** Keeps asking the visited servers how they stand. Returns what asks some of them at once. */
export function pollSituations(
  self: Self<SendAcross>,
  { chain, peers }: Visit,
): (to: readonly Peer[]) => void {
  const { ordering, app } = chain.membership;
  function ask(to: readonly Peer[]): void {
    self.emit(sendAcross(to, askHandovers(chain)));
    self.emit(sendAcross(to, { type: 'askSituation', ordering, app }));
  }
  self.every(POLL_MS, () => ask(peers));
  return ask;
}
