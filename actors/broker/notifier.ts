import { hex } from '../../protocol/bytes.js';
import { RefusalTree } from '../../protocol/completion.js';
import type { Behaviour } from '../runtime/actor.js';
import {
  type Completed,
  type DistilledProposal,
  type Parcel,
  type Replies,
  replyInTurns,
  type Settled,
} from './messages.js';

/** Step 18: gives each client of a batch the certificate and its own path to it. */
export function notifier(): Behaviour<DistilledProposal | Completed, Settled | Replies> {
  return {
    name: 'notifier',
    start(self) {
      const proposals = new Map<Parcel, DistilledProposal>();
      return {
        distilled: (proposal) => void proposals.set(proposal.parcel, proposal),
        completed({ parcel, height, outcome, certificate }) {
          const proposal = proposals.get(parcel);
          if (!proposal) return;
          proposals.delete(parcel);
          const { submissions, tree } = proposal;
          const { root, count } = tree;
          const refusals = new RefusalTree(outcome);
          self.metrics.count('entries_completed', count);
          self.emit({
            type: 'settled',
            submissions,
            completion: { height, root, refusals: refusals.commitment, certificate },
          });
          self.step?.(18, { root: hex(root), height });
          replyInTurns(self, count, (index) => ({
            session: submissions[index].caller.session,
            reply: {
              type: 'complete',
              height,
              proof: { count, index, path: tree.path(index), refusalPath: refusals.path(index), certificate },
            },
          }));
        },
      };
    },
  };
}
