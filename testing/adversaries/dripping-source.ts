import { wrap } from '../../actors/runtime/actor.js';
import type { PeerMessage } from '../../protocol/wire.js';
import type { OrderingAdversary, ServerAdversary } from '../adversary.js';
import { voteIn } from '../ordering/dialects.js';
import { lateBy, tapServer } from './line.js';
import { seated } from './seat.js';

/** Just under the timeouts of a page and of a download. */
const [PAGE_MS, DOWNLOAD_MS] = [1400, 450];
const CLAIMED_LEAD = 1000;

/** Never votes, claims to be far ahead, and feeds each peer that is behind one decision at a time, even unasked. */
export const drippingPages: OrderingAdversary = (honest) =>
  seated(honest, (seat) => {
    const wanted = new Map<number, number>();

    function drip(): void {
      for (const [peer, first] of wanted) seat.receive(peer, { type: 'fetch-page', first });
      wanted.clear();
      seat.after(PAGE_MS, drip);
    }

    seat.after(PAGE_MS, drip);
    return {
      receive(from, message) {
        if (message.type === 'fetch-page') return void wanted.set(from, message.first);
        if (message.type === 'status') wanted.set(from, message.index + 1);
        seat.receive(from, message);
      },
      send(to, message) {
        if (message.type === 'status') seat.send(to, { ...message, index: message.index + CLAIMED_LEAD });
        else if (message.type === 'page')
          seat.send(to, { ...message, decisions: message.decisions.slice(0, 1) });
        else if (!voteIn(message)) seat.send(to, message);
      },
    };
  });

/** Drips pages, batches and chunks. It prunes nothing, so it has what others no longer serve. */
export const drippingSource: ServerAdversary = () => ({
  ordering: drippingPages,
  actors: {
    ...tapServer(lateBy<PeerMessage>(DOWNLOAD_MS, 'retrieved', 'chunk')),
    garbageCollector: (honest) =>
      wrap(honest, { incoming: (message, pass) => message.type === 'stable' || pass(message) }),
  },
});
