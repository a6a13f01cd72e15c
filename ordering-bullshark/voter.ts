import type { OrderingNeeds } from '../actors/ordering/context.js';
import type { Advanced, Entered, Heard, Send } from '../actors/ordering/messages.js';
import type { Behaviour } from '../actors/runtime/actor.js';
import type { Grown, Lacking, WireMessage } from './messages.js';
import { type DagView, hashed, type Hashed } from './state/dag.js';
import type { Sequencer } from './state/sequencer.js';
import type { Rules } from './state/voting-rules.js';
import { isOffered, isWellLinked, voteStatement } from './support/statements.js';

type Offered = Heard<WireMessage, 'vertex'>;
type Given = OrderingNeeds<
  'committee' | 'me' | 'signer' | 'store' | 'log' | 'views' | 'accounts' | 'timing' | 'isValid' | 'isSettled'
>;
type In = Offered | Grown | Advanced | Entered;
type Out = Send<WireMessage> | Grown | Lacking;

/** A correct vertex seldom has more payloads than this that the owner is done with, and the log has forgotten. */
const STALE_PAYLOADS = 16;

/** Votes for its peers' vertices, once it has stored them and holds all that they link to. */
export function voter(
  { committee, me, signer, store, log, views, accounts, timing, isValid, isSettled }: Given,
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

      const stale = new Map<number, { readonly round: number; readonly sinceMs: number }>();

      /** Or a faulty author could have old payloads checked and ordered in every round. A correct one asks again. */
      function isPutOff({ author, round }: Hashed, unknown: readonly Buffer[]): boolean {
        if (
          unknown.length <= STALE_PAYLOADS ||
          unknown.filter((one) => isSettled(one)).length <= STALE_PAYLOADS
        )
          return false;
        if (stale.get(author)?.round !== round) stale.set(author, { round, sinceMs: self.now() });
        return self.now() - stale.get(author)!.sinceMs < timing.resendMs;
      }

      function consider(offered: Offered): void {
        const { from: author, view, round, signature } = offered;
        early.delete(author);
        if (view < views.view || sequencer.isSpent({ author, round })) return;
        if (!views.mayVoteIn(view) || !sequencer.isGrounded(offered)) return void early.set(author, offered);

        const vertex = hashed({ ...offered, author });
        const offer = { view, author, round, digest: vertex.digest, signature };
        const isSound = (): boolean => isWellLinked(committee, vertex) && isOffered(committee, offer);
        const unknown = vertex.payloads.filter((_, i) => !log.isRecent(vertex.keys[i]));
        const areValid = (): boolean => unknown.every((payload) => isValid(payload));
        if (!accounts.passes(author, 'ordering-bad-vertex', isSound)) return;
        if (isPutOff(vertex, unknown)) return self.metrics.refuse('ordering-stale-vertex');
        if (!accounts.passes(author, 'ordering-invalid-payload', areValid)) return;
        const isNew = round > rules.lastRoundOf(author);
        if (!rules.vote(offer)) return self.metrics.refuse('ordering-unsafe-proposal');
        dag.keep(vertex);
        if (isNew) self.emit({ type: 'grown', from: me });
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
