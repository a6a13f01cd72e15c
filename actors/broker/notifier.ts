import { EMPTY, hex } from '../../protocol/bytes.js';
import { outcomesFormat, OutcomeTree, refusalsOf, resultsByEntry } from '../../protocol/outcomes.js';
import { PaddedTree } from '../../protocol/padded-tree.js';
import type { Behaviour } from '../runtime/actor.js';
import type { BrokerNeeds } from './context.js';
import {
  type Completed,
  type DistilledProposal,
  type Parcel,
  type Replies,
  replyInTurns,
  type Settled,
} from './messages.js';

/** Step 18: gives each client of a batch the certificate, its own results, and its own path to them. */
export function notifier({
  v1Sessions,
}: BrokerNeeds<'v1Sessions'>): Behaviour<DistilledProposal | Completed, Settled | Replies> {
  return {
    name: 'notifier',
    start(self) {
      const proposals = new Map<Parcel, DistilledProposal>();
      return {
        distilled: (proposal) => void proposals.set(proposal.parcel, proposal),
        completed({ parcel, height, outcome, certificate, v1Certificate }) {
          const proposal = proposals.get(parcel);
          if (!proposal) return;
          proposals.delete(parcel);
          const { submissions, tree, forged = [] } = proposal;
          const { root, count } = tree;
          const outcomes = outcomesFormat.decode(outcome)!;
          const [outcomeTree, resultsOf] = [new OutcomeTree(outcomes), resultsByEntry(outcomes)];
          const v1 = v1Certificate && {
            certificate: v1Certificate,
            refusals: new PaddedTree(refusalsOf(outcomes)),
          };
          self.metrics.count('entries_completed', count);
          self.emit({
            type: 'settled',
            submissions: forged.length > 0 ? [...submissions, ...forged] : submissions,
            completion: { height, root, refusals: outcomeTree.commitment, certificate },
          });
          self.step?.(18, { root: hex(root), height });
          replyInTurns(self, count, (index) => {
            const { session } = submissions[index].caller;
            const path = tree.path(index);
            if (v1 && v1Sessions.has(session)) {
              const proof = {
                count,
                index,
                path,
                refusalPath: v1.refusals.path(index >>> 3),
                certificate: v1.certificate,
              };
              return { session, reply: { type: 'complete', height, proof } };
            }
            // Field by field, since spreading is slow and this runs for every message.
            const { run, runPlace, cellBytes, cellPath } = outcomeTree.path(index);
            const proof = { count, index, path, run, runPlace, cellBytes, cellPath, certificate };
            return {
              session,
              reply: { type: 'complete', height, proof, results: resultsOf(index) ?? EMPTY },
            };
          });
        },
      };
    },
  };
}
