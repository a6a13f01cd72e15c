import type { OrderingAdversary } from '../adversary.js';
import { withholdingAuthor } from './dag-authors.js';
import { signOrdering } from './notaries.js';
import { seated } from './seat.js';

/**
 * Lets one victim decide and leaves the rest short. On BFT-SMaRt the victim gets an early ACCEPT and no WRITE,
 * and the rest no ACCEPT. On HotStuff only the victim gets its votes and final certificates. It serves no pages.
 */
export const withheldAccepts: OrderingAdversary = (honest) =>
  honest.name === 'bullshark'
    ? withholdingAuthor(honest)
    : seated(honest, (seat) => {
        const victim = seat.others.at(-1)!;
        return {
          send(to, message) {
            const [toVictim, toRest] = [
              to.filter((peer) => peer === victim),
              to.filter((peer) => peer !== victim),
            ];
            switch (message.type) {
              case 'write':
                seat.send(toRest, message);
                return seat.send(toVictim, signOrdering(seat, { ...message, type: 'accept' }));
              case 'vote':
              case 'qc':
                return seat.send(toVictim, message);
              case 'status':
                // Draws the fetches of those that are left behind.
                return seat.send(to, { ...message, index: message.index + 5 });
              case 'accept':
              case 'page':
                return;
              default:
                return seat.send(to, message);
            }
          },
        };
      });
