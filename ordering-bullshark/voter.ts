import type { OrderingNeeds } from '../actors/ordering/context.js';
import type { Advanced, Entered, Heard, Send } from '../actors/ordering/messages.js';
import type { Behaviour } from '../actors/runtime/actor.js';
import type { Grown, Lacking, WireMessage } from './messages.js';
import { type DagView, hashed } from './state/dag.js';
import type { Sequencer } from './state/sequencer.js';
import type { Rules } from './state/voting-rules.js';
import { isOffered, isWellLinked, voteStatement } from './support/statements.js';

type Offered = Heard<WireMessage, 'vertex'>;
type Given = OrderingNeeds<'committee' | 'me' | 'signer' | 'store' | 'views' | 'accounts' | 'isValid'>;
type In = Offered | Grown | Advanced | Entered;
type Out = Send<WireMessage> | Grown | Lacking;

/** Votes for its peers' vertices, once it has stored them and holds all that they link to. */
export function voter(
  { committee, me, signer, store, views, accounts, isValid }: Given,
  rules: Rules<'vote'>,
  dag: DagView<'keep'>,
  sequencer: Sequencer,
): Behaviour<In, Out> {
  return {
    name: 'bullshark-voter',
    capacityPerSender: 64,
    start(self) {
      /** The last vertex of each author, if it came before its view or its parents. */
      const early = new Map<number, Offered>();

      function consider(offered: Offered): void {
        const { from: author, view, round, signature } = offered;
        early.delete(author);
        if (view < views.view || sequencer.isSpent({ author, round })) return;
        if (!views.mayVoteIn(view) || !sequencer.isGrounded(offered)) return void early.set(author, offered);

        const vertex = hashed({ ...offered, author });
        const offer = { view, author, round, digest: vertex.digest, signature };
        const isSound = (): boolean => isWellLinked(committee, vertex) && isOffered(committee, offer);
        const areValid = (): boolean => vertex.payloads.every((payload) => isValid(payload));
        if (!accounts.passes(author, 'ordering-bad-vertex', isSound)) return;
        if (!accounts.passes(author, 'ordering-invalid-payload', areValid)) return;
        if (!rules.vote(offer)) return self.metrics.refuse('ordering-unsafe-proposal');
        dag.keep(vertex);
        self.emit({ type: 'grown', from: me });
        // The disk works while this thread signs.
        const durable = store.flush();
        const vote = { ...offer, signature: signer.sign(voteStatement(committee, offer)) };
        self.when(durable, () =>
          self.emit({ type: 'send', to: [author], message: { type: 'vertex-vote', ...vote } }),
        );
      }

      const reconsider = (): void => [...early.values()].forEach(consider);
      return {
        vertex(offered) {
          const { from, round } = offered;
          if (!sequencer.isGrounded(offered))
            self.emit({ type: 'lacking', from, round: Math.max(round - 1, 0) });
          consider(offered);
        },
        grown: reconsider,
        advanced: reconsider,
        entered: reconsider,
      };
    },
  };
}
