import type { Replies, Submission } from '../../actors/broker/messages.js';
import { wrap } from '../../actors/runtime/actor.js';
import type { BrokerAdversary } from '../adversary.js';

const REMEMBERED = 3;

/** With each proposal, proposes the last few again and repeats the receipts that they earned. */
export const replayingBroker: BrokerAdversary = () => {
  const proposals: (readonly Submission[])[] = [];
  const receipts: Replies[] = [];
  return {
    batcher: (honest) =>
      wrap(honest, {
        outgoing(proposal, pass, self) {
          const old = [...proposals, proposal.submissions];
          proposals.splice(0, Infinity, ...old.slice(-REMEMBERED));
          self.after(20, () => pass(proposal));
          self.after(100, () => old.forEach((submissions) => pass({ type: 'proposed', submissions })));
        },
      }),
    notifier: (honest) =>
      wrap(honest, {
        outgoing(output, pass, self) {
          pass(output);
          if (output.type !== 'replies') return;
          const old = receipts.splice(0, Infinity, ...[...receipts, output].slice(-REMEMBERED));
          self.after(15, () => old.forEach(pass));
        },
      }),
  };
};
