import type { Chain } from '../../protocol/chain.js';
import type { ChangeMessage } from '../../protocol/change-wire.js';
import type { Behaviour } from '../runtime/actor.js';
import type { PeerAccounts } from '../runtime/peer-accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import { type Across, type Linked, sendAcross, type SendAcross, type Spawn } from './messages.js';

export function askHandovers({ epoch }: Pick<Chain, 'epoch'>): ChangeMessage {
  return { type: 'askHandovers', epoch };
}

/** Whichever of two nodes is in the earlier epoch gets the other's handovers. */
export function answerOnHandovers(chain: Chain, theirs: number): ChangeMessage {
  return theirs > chain.epoch ? askHandovers(chain) : { type: 'handovers', ...chain.pageAfter(theirs) };
}

/** Keeps a server or a broker in its peers' epoch, and them in its own. */
function follower(
  chain: Chain,
  accounts: PeerAccounts,
): Behaviour<Across<'askHandovers' | 'handovers'> | Linked, SendAcross> {
  return {
    name: 'follower',
    start: (self) => ({
      linked: ({ peer }) => self.emit(sendAcross(peer, askHandovers(chain))),
      askHandovers: ({ from, epoch }) => self.emit(sendAcross(from, answerOnHandovers(chain, epoch))),
      handovers: (page) => void accounts.passes(page.from, 'false-handover', () => chain.take(page)),
    }),
  };
}

export function spawnFollower(spawn: Spawn, { accounts }: Pick<Runtime, 'accounts'>, chain: Chain): void {
  spawn(follower(chain, accounts), 'askHandovers', 'handovers', 'linked');
}
