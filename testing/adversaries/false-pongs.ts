import type { OrderingAdversary } from '../adversary.js';
import { voteIn } from '../ordering/dialects.js';
import { seated } from './seat.js';

/**
 * Never votes, and answers pings with too short a time. A quorum then seems faster than any that can
 * decide, so that correct leaders look slow.
 */
export const falsePongs: OrderingAdversary = (honest) =>
  seated(honest, ({ send, now }) => ({
    send(to, message) {
      if (message.type === 'pong') send(to, { ...message, sentMs: Math.floor(now()), flushMs: 0 });
      else if (!voteIn(message)) send(to, message);
    },
  }));
