import type { OrderingNeeds } from '../actors/ordering/context.js';
import type { Advanced, Ahead, Connected, Entered, Heard, Send } from '../actors/ordering/messages.js';
import { EarlyMessages } from '../actors/ordering/state/early-messages.js';
import { digestOf, type Payloads } from '../actors/ordering/support/payloads.js';
import type { Behaviour } from '../actors/runtime/actor.js';
import {
  decisionProof,
  type Phase,
  type Round,
  type Synced,
  type Vote,
  type WireMessage,
} from './messages.js';
import type { Rules } from './state/voting-rules.js';
import { isSameRound, Tally, voteStatement } from './support/proofs.js';

type RoundMessage = Heard<WireMessage, 'propose' | Phase>;
type Given = OrderingNeeds<
  | 'committee'
  | 'me'
  | 'others'
  | 'signer'
  | 'store'
  | 'log'
  | 'views'
  | 'accounts'
  | 'timing'
  | 'isValid'
  | 'decide'
>;
type In =
  | RoundMessage
  | { readonly type: 'proposed'; readonly proposal: RoundMessage }
  | Advanced
  | Entered
  | Synced
  | Connected;
type Out = Send<WireMessage> | Ahead;

/** Eight rounds of a leader's messages: a server further behind than that catches up by pages. */
const EARLY_MESSAGES_PER_SENDER = 24;

interface Instance extends Round {
  proposal?: { readonly payloads: Payloads; readonly digest: Buffer };
  readonly tallies: Record<Phase, Tally>;
  readonly cast: Set<Phase>;
  readonly sent: WireMessage[];
  isOverdue: boolean;
}

/** WRITE and ACCEPT: takes the next slot from its proposal to its decision. */
export function voter(context: Given, rules: Rules<'write' | 'accept'>): Behaviour<In, Out> {
  const { committee, me, others, signer, store, log, views, accounts, timing, isValid, decide } = context;
  const nextRound = (): Round => ({ view: views.view, index: log.last + 1 });

  /** After a restart, the round goes on from the votes in the store. */
  function open(round: Round): Instance {
    const tallies = { write: new Tally(committee), accept: new Tally(committee) };
    const instance: Instance = { ...round, tallies, cast: new Set(), sent: [], isOverdue: false };
    const { written, lock } = rules;
    if (written && isSameRound(written, round)) {
      instance.proposal = { payloads: rules.valueOf(written), digest: written.digest };
    }
    if (lock && isSameRound(lock, round)) tallies.write.quorum = lock;
    return instance;
  }

  return {
    name: 'bftsmart-voter',
    start(self) {
      const early = new EarlyMessages<RoundMessage>(EARLY_MESSAGES_PER_SENDER, self.metrics);
      let instance = open(nextRound());

      function file(message: RoundMessage): void {
        const { from, view, index } = message;
        if (view < instance.view || index < instance.index) return;
        if (message.type === 'propose' && from !== views.leaderOf(view)) {
          return self.metrics.refuse('ordering-not-leader');
        }
        if (!isSameRound(message, instance)) return early.hold(message);
        if (message.type === 'propose') {
          const { payloads } = message;
          const isAcceptable = (): boolean => payloads.length > 0 && payloads.every((one) => isValid(one));
          if (instance.proposal || !accounts.passes(from, 'ordering-invalid-payload', isAcceptable)) return;
          instance.proposal = { payloads, digest: digestOf(payloads) };
          return;
        }
        const tally = instance.tallies[message.type];
        if (tally.quorum || tally.has(from)) return;
        const signed = voteStatement(committee, message.type, message);
        if (
          accounts.passes(from, 'ordering-bad-vote', () =>
            committee.isSignedBy(from, signed, message.signature),
          )
        ) {
          tally.add(from, message, message.signature);
        }
      }

      function cast(phase: Phase, { view, index, digest }: Vote): void {
        const castIn = instance;
        castIn.cast.add(phase);
        self.when(store.flush(), () => {
          const vote = { view, index, digest };
          const signature = signer.sign(voteStatement(committee, phase, vote));
          const message = { type: phase, ...vote, signature };
          self.emit({ type: 'send', to: others, message });
          castIn.sent.push(message);
          castIn.tallies[phase].add(me, vote, signature);
          step();
        });
      }

      /**
       * Faulty servers can show this one a decision before it has voted, and keep their own votes from the
       * rest, who then lack a quorum. So it still casts what it owes, which for a decided value binds nobody.
       */
      function settleDebts({ view, index, cast }: Instance): void {
        if (index > log.last || (index === log.last && cast.has('accept')) || !log.latest) return;
        const vote = { view, index: log.last, digest: digestOf(log.latest) };
        if (!rules.mayConfirm(vote)) return;
        self.when(store.flush(), () => {
          for (const phase of ['write', 'accept'] as const) {
            if (phase === 'write' && index === vote.index && cast.has(phase)) continue;
            const signature = signer.sign(voteStatement(committee, phase, vote));
            self.emit({ type: 'send', to: others, message: { type: phase, ...vote, signature } });
          }
        });
      }

      function act(): void {
        const { view, index, proposal, tallies } = instance;
        const [writes, accepts] = [tallies.write.quorum, tallies.accept.quorum];
        if (accepts && proposal?.digest.equals(accepts.digest)) {
          return decide([{ payloads: proposal.payloads, proof: decisionProof.encode(accepts) }]);
        }
        if (!proposal) return;
        const vote = { view, index, digest: proposal.digest };
        if (!instance.cast.has('write') && rules.write(vote, proposal.payloads)) cast('write', vote);
        if (!instance.cast.has('accept') && writes && rules.accept(writes, proposal.payloads))
          cast('accept', writes);
      }

      function step(message?: RoundMessage): void {
        if (!isSameRound(instance, nextRound())) {
          settleDebts(instance);
          instance = open(nextRound());
          early.release().forEach(file);
        }
        if (message) file(message);
        act();
      }

      function receive(message: RoundMessage): void {
        const { from, index } = message;
        if (index > log.last + 2) self.emit({ type: 'ahead', from, index: index - 1 });
        step(message);
      }

      function resend(to: readonly number[]): void {
        const { view, index, proposal, tallies, sent } = instance;
        if (proposal && views.leaderOf(view) === me) {
          const message = { type: 'propose', view, index, payloads: proposal.payloads } as const;
          self.emit({ type: 'send', to: to.filter((peer) => !tallies.write.has(peer)), message });
        }
        for (const message of sent) self.emit({ type: 'send', to, message });
      }

      act();
      self.every(timing.resendMs, () => {
        if (instance.isOverdue) resend(others);
        instance.isOverdue = instance.proposal !== undefined;
      });
      return {
        propose: receive,
        write: receive,
        accept: receive,
        proposed: ({ proposal }) => step(proposal),
        advanced: () => step(),
        entered: () => step(),
        synced: () => step(),
        connected: ({ from }) => resend([from]),
      };
    },
  };
}
