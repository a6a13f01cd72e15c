import type { Context } from '../actors/ordering/context.js';
import type { Connected, Entered, Heard, Send } from '../actors/ordering/messages.js';
import { EarlyMessages } from '../actors/ordering/peer-bounds.js';
import type { Behaviour } from '../actors/runtime/actor.js';
import type { BlockTree } from './block-tree.js';
import { hashOf, headerOf, isGenuine, voteStatement } from './blocks.js';
import type { Certified, WireMessage } from './messages.js';
import type { SafetyRules } from './safety-rules.js';

type Proposal = Heard<WireMessage, 'proposal'>;
type ToLeader = Extract<WireMessage, { type: 'vote' | 'new-view' }>;

/** This server's own vote or NEW-VIEW, when it leads. */
export interface Answered {
  readonly type: 'answered';
  readonly message: ToLeader;
}
export interface Proposed {
  readonly type: 'proposed';
  readonly proposal: Proposal;
}
type In = Proposal | Proposed | Heard<WireMessage, 'qc'> | Entered | Connected;
type Out = Send<WireMessage> | Answered | Certified;

/** Answers the leader: with the highest certificate when a view begins, and with a vote for each safe block. */
export function voter(context: Context, rules: SafetyRules, tree: BlockTree): Behaviour<In, Out> {
  const { committee, me, signer, store, views, pool, proofs, timing, isValid } = context;
  return {
    name: 'hotstuff-voter',
    capacityPerSender: 64,
    start(self) {
      const early = new EarlyMessages<Proposal>(1, self.metrics);

      function answer(message: ToLeader, durable: Promise<void>): void {
        const leader = views.leaderOf(message.view);
        self.when(durable, () =>
          self.emit(leader === me ? { type: 'answered', message } : { type: 'send', to: [leader], message }),
        );
      }

      function greetLeader(): void {
        if (views.recovering || rules.voted.view === views.view) return;
        answer({ type: 'new-view', view: views.view, qc: rules.highQc }, store.flush());
      }

      function consider(proposal: Proposal): void {
        const { from, view, justify, payloads } = proposal;
        if (from !== views.leaderOf(view)) return self.metrics.refuse('ordering-not-leader');
        if (view < views.view) return;
        if (!views.mayVoteIn(view)) return early.hold(proposal);
        if (!proofs.passes(from, 'ordering-bad-certificate', () => isGenuine(committee, justify))) return;
        rules.observe(justify);
        self.emit({ type: 'certified' });

        const header = headerOf(view, justify, payloads);
        if (!tree.hasRoomAt(header.height)) return;
        if (!proofs.passes(from, 'ordering-invalid-payload', () => payloads.every((one) => isValid(one))))
          return;
        if (!rules.vote(header, justify)) return self.metrics.refuse('ordering-unsafe-proposal');
        tree.add({ header, payloads });
        // The disk works while this thread signs.
        const durable = store.flush();
        const hash = hashOf(header);
        const share = signer.multiSign(voteStatement(committee, header, hash));
        answer({ type: 'vote', view, height: header.height, hash, share }, durable);
      }

      greetLeader();
      self.every(timing.resendMs, () => pool.size > 0 && greetLeader());
      return {
        proposal: consider,
        proposed: ({ proposal }) => consider(proposal),
        qc({ from, qc }) {
          if (proofs.passes(from, 'ordering-bad-certificate', () => rules.observe(qc)))
            self.emit({ type: 'certified' });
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
