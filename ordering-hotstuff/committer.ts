import type { OrderingNeeds } from '../actors/ordering/context.js';
import type { Advanced, Entered, Heard, Send, Suspected } from '../actors/ordering/messages.js';
import { digestOf } from '../actors/ordering/support/payloads.js';
import type { Behaviour } from '../actors/runtime/actor.js';
import { type Certified, commitProof, type Fetched, type WireMessage } from './messages.js';
import type { Tree } from './state/block-tree.js';
import type { Rules } from './state/safety-rules.js';
import { type BlockId, committedCount, hashOf, SEALS, sealStep } from './support/blocks.js';

type Given = OrderingNeeds<'me' | 'others' | 'views' | 'accounts' | 'timing' | 'decide'>;
type In = Heard<WireMessage, 'fetch-block' | 'block'> | Certified | Advanced | Entered;
type Out = Send<WireMessage> | Fetched | Suspected;

/** Follows the highest certificate down to the log, fetches the blocks it lacks, and commits by the three-chain rule. */
export function committer(context: Given, rules: Rules, tree: Tree<'add' | 'prune'>): Behaviour<In, Out> {
  const { me, others, views, accounts, timing, decide } = context;
  return {
    name: 'hotstuff-committer',
    capacityPerSender: 32,
    start(self) {
      let wanted: { readonly id: BlockId; attempts: number } | undefined;

      /** Asks the leader first, then twice as many peers each time. */
      function fetch(): void {
        if (!wanted) return;
        const peers = [
          ...others.filter((peer) => peer >= views.leader),
          ...others.filter((peer) => peer < views.leader),
        ];
        const to = peers.slice(0, 2 ** wanted.attempts++);
        self.emit({ type: 'send', to, message: { type: 'fetch-block', ...wanted.id } });
      }

      function commit(): void {
        const qc = rules.highQc;
        const branch = tree.branchTo(qc);
        if (!branch.links) {
          if (branch.missing && wanted?.id.hash.equals(branch.missing.hash)) return;
          // A leader that withheld one block will withhold the next.
          wanted = branch.missing && { id: branch.missing, attempts: wanted ? wanted.attempts - 1 : 0 };
          return fetch();
        }
        wanted = undefined;
        const headers = branch.links.map((link) => link.header);
        if (sealStep(qc?.header) > 0) headers.push(qc!.header);
        const decisions = branch.links.slice(0, committedCount(headers)).map(({ header, hash }, i) => ({
          payloads: tree.get({ height: header.height, hash })!.payloads,
          proof: commitProof.encode({ headers: headers.slice(i), certificate: qc!.certificate }),
        }));
        if (decisions.length > 0) decide(decisions);
        tree.prune();
        // Its seals have used up the rounds of the next slots, so only the next view can go on.
        if (sealStep(qc?.header) === SEALS) self.emit({ type: 'suspected', from: me, view: qc!.header.view });
      }

      commit();
      self.every(timing.resendMs, fetch);
      return {
        certified: commit,
        entered: commit,
        advanced() {
          tree.prune();
          commit();
        },
        'fetch-block'(id) {
          const block = tree.get(id);
          if (block) self.emit({ type: 'send', to: [id.from], message: { type: 'block', ...block } });
        },
        block({ from, header, payloads }) {
          if (!wanted?.id.hash.equals(hashOf(header))) return;
          if (!digestOf(payloads).equals(header.digest)) return accounts.blame(from, 'ordering-bad-block');
          tree.add({ header, payloads });
          commit();
          self.emit({ type: 'fetched' });
        },
      };
    },
  };
}
