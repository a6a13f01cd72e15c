import type { OrderingNeeds } from '../actors/ordering/context.js';
import type { Connected, Entered, Heard, Send } from '../actors/ordering/messages.js';
import { EarlyMessages } from '../actors/ordering/state/early-messages.js';
import type { Behaviour, OfType } from '../actors/runtime/actor.js';
import type { Certified, WireMessage } from './messages.js';
import type { Tree } from './state/block-tree.js';
import type { Rules } from './state/safety-rules.js';
import { hashOf, headerOf, isGenuine, sealOf, voteStatement } from './support/blocks.js';

type Proposal = Heard<WireMessage, 'proposal' | 'seal'>;
type Vote = OfType<WireMessage, 'vote'>;
type ToLeader = Vote | OfType<WireMessage, 'new-view'>;

/** This server's own vote or NEW-VIEW, when it leads. */
export interface Answered {
  readonly type: 'answered';
  readonly message: ToLeader;
}
export interface Proposed {
  readonly type: 'proposed';
  readonly proposal: Proposal;
}
type Given = OrderingNeeds<
  'committee' | 'me' | 'signer' | 'store' | 'views' | 'pool' | 'accounts' | 'timing' | 'isValid'
>;
type In = Proposal | Proposed | Heard<WireMessage, 'qc'> | Entered | Connected;
type Out = Send<WireMessage> | Answered | Certified;

/** Answers the leader: with the highest certificate when a view begins, and with a vote for each safe block. */
export function voter(
  context: Given,
  rules: Rules<'vote' | 'observe'>,
  tree: Tree<'add'>,
): Behaviour<In, Out> {
  const { committee, me, signer, store, views, pool, accounts, timing, isValid } = context;
  return {
    name: 'hotstuff-voter',
    capacityPerSender: 64,
    start(self) {
      const early = new EarlyMessages<Proposal>(1, self.metrics);
      let lastVote: { readonly message: Vote; isDurable: boolean } | undefined;

      function answer(message: ToLeader): void {
        const leader = views.leaderOf(message.view);
        self.emit(leader === me ? { type: 'answered', message } : { type: 'send', to: [leader], message });
      }

      function greetLeader(): void {
        if (views.recovering || rules.voted.view === views.view) return;
        const message = { type: 'new-view', view: views.view, qc: rules.highQc } as const;
        self.when(store.flush(), () => answer(message));
      }

      function consider(proposal: Proposal): void {
        const { from, view, justify } = proposal;
        if (from !== views.leaderOf(view)) return self.metrics.refuse('ordering-not-leader');
        if (view < views.view) return;
        if (!views.mayVoteIn(view)) return early.hold(proposal);
        if (!accounts.passes(from, 'ordering-bad-certificate', () => isGenuine(committee, justify))) return;
        rules.observe(justify);
        self.emit({ type: 'certified', from: me });

        const payloads = proposal.type === 'proposal' ? proposal.payloads : undefined;
        const header = payloads ? headerOf(view, justify, payloads) : sealOf(view, justify);
        if (!header) return self.metrics.refuse('ordering-unsafe-proposal');
        const hash = hashOf(header);
        if (lastVote?.message.hash.equals(hash))
          return lastVote.isDurable ? answer(lastVote.message) : undefined;
        if (payloads && !tree.hasRoomAt(header.height)) return;
        const areValid = (): boolean => !payloads || payloads.every((one) => isValid(one));
        if (!accounts.passes(from, 'ordering-invalid-payload', areValid)) return;
        if (!rules.vote(header, justify)) return self.metrics.refuse('ordering-unsafe-proposal');
        if (payloads) tree.add({ header, payloads });
        // The disk works while this thread signs.
        const durable = store.flush();
        const share = signer.multiSign(voteStatement(committee, header, hash));
        const message = { type: 'vote', view, height: header.height, hash, share } as const;
        const vote = (lastVote = { message, isDurable: false as boolean });
        self.when(durable, () => {
          vote.isDurable = true;
          answer(message);
        });
      }

      greetLeader();
      self.every(timing.resendMs, () => pool.size > 0 && greetLeader());
      return {
        proposal: consider,
        seal: consider,
        proposed: ({ proposal }) => consider(proposal),
        qc({ from, qc }) {
          if (accounts.passes(from, 'ordering-bad-certificate', () => rules.observe(qc)))
            self.emit({ type: 'certified', from: me });
        },
        entered() {
          greetLeader();
          early.release().forEach(consider);
        },
        connected({ from }) {
          if (from === views.leader) greetLeader();
        },
      };
    },
  };
}
