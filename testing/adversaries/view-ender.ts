import { NONCE_BYTES } from '../../actors/ordering/messages.js';
import type { OrderingAdversary } from '../adversary.js';
import { isProposal, type OrderingMessage, stopOf } from '../ordering/dialects.js';
import { seated } from './seat.js';

/** One short of a HotStuff commit. */
const PROPOSALS_PER_VIEW = 2;

/**
 * Ends views early: it adds its own STOP, and pretends to one peer after another that it lost its votes in
 * this view, so that the peer asks to leave it too.
 */
export const viewEnder: OrderingAdversary = (honest, { isGentle } = {}) =>
  seated(honest, (seat) => {
    const { committee, signer, others, random } = seat;
    const pauseMs = isGentle ? 1000 : 50;
    let seen = { view: 0, proposals: 0 };
    let [turn, nextMs] = [seat.me, 0];

    function watch(message: OrderingMessage): void {
      if (!isProposal(message)) return;
      const { view } = seat.status();
      if (seen.view !== view) seen = { view, proposals: 0 };
      if (++seen.proposals < PROPOSALS_PER_VIEW || seat.now() < nextMs) return;
      nextMs = seat.now() + pauseMs;
      seat.send(others, stopOf(committee, signer, view));
      const nonce = random.bytes(NONCE_BYTES);
      seat.send([others[turn++ % others.length]], { type: 'recover', nonce, taintedView: view });
    }

    return {
      send: (to, message) => (seat.send(to, message), watch(message)),
      receive: (from, message) => (seat.receive(from, message), watch(message)),
    };
  });
