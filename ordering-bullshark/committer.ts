import type { OrderingNeeds } from '../actors/ordering/context.js';
import type { Advanced, Ahead, Connected, Heard, Send } from '../actors/ordering/messages.js';
import { EarlyMessages } from '../actors/ordering/state/early-messages.js';
import type { Payloads } from '../actors/ordering/support/payloads.js';
import type { Behaviour } from '../actors/runtime/actor.js';
import { type Cursor, type Grown, slotProof, type WireMessage } from './messages.js';
import type { DagView } from './state/dag.js';
import type { Sequencer } from './state/sequencer.js';
import { DEPTH_ROUNDS } from './support/commit-rule.js';
import { slotDigest, slotStatement } from './support/statements.js';

type Attestation = Heard<WireMessage, 'attestation'>;
type Given = OrderingNeeds<
  'committee' | 'me' | 'others' | 'signer' | 'log' | 'accounts' | 'timing' | 'decide'
>;
type In = Attestation | Grown | Advanced | Connected;

/** A server further behind than so many slots catches up by pages. */
const EARLY_ATTESTATIONS_PER_SENDER = 24;

interface Slot {
  readonly index: number;
  readonly payloads: Payloads;
  readonly cursor: Cursor;
  readonly digest: Buffer;
  readonly signatures: Map<number, Buffer>;
}

/**
 * Takes commits into the log. A commit has no proof of its own, so each server attests the next slot that it reads
 * off its DAG, and f+1 attestations are the proof. One states a fact and binds nobody, so it needs no flush.
 */
export function committer(
  { committee, me, others, signer, log, accounts, timing, decide }: Given,
  dag: DagView<'prune'>,
  sequencer: Sequencer,
): Behaviour<In, Send<WireMessage> | Ahead> {
  return {
    name: 'bullshark-committer',
    start(self) {
      const early = new EarlyMessages<Attestation>(EARLY_ATTESTATIONS_PER_SENDER, self.metrics);
      let slot: Slot | undefined;

      function attest(to: readonly number[]): void {
        if (!slot) return;
        const { index, digest, signatures } = slot;
        const message = { type: 'attestation', index, digest, signature: signatures.get(me)! } as const;
        self.emit({ type: 'send', to, message });
      }

      function open(): void {
        const [index, { cursor, slot: keyed }] = [log.last + 1, sequencer.outlook];
        if (!keyed) return;
        const payloads = [...keyed.values()];
        const digest = slotDigest(payloads, cursor);
        const signature = signer.sign(slotStatement(committee, index, digest));
        slot = { index, payloads, cursor, digest, signatures: new Map([[me, signature]]) };
        attest(others);
        early.release().forEach(file);
      }

      function file(attestation: Attestation): void {
        const { from, index, signature } = attestation;
        if (index <= log.last) return;
        if (index !== slot?.index) return early.hold(attestation);
        const { digest, signatures } = slot;
        const signed = slotStatement(committee, index, digest);
        if (signatures.size === committee.plurality) return;
        if (accounts.passes(from, 'ordering-bad-vote', () => committee.isSignedBy(from, signed, signature)))
          signatures.set(from, signature);
      }

      function step(attestation?: Attestation): void {
        if (slot?.index !== log.last + 1) slot = undefined;
        if (!slot) open();
        if (attestation) file(attestation);
        if (slot?.signatures.size !== committee.plurality) return;
        const signatures = Array.from(slot.signatures, ([server, signature]) => ({ server, signature }));
        decide([{ payloads: slot.payloads, proof: slotProof.encode({ cursor: slot.cursor, signatures }) }]);
      }

      step();
      self.every(timing.resendMs, () => attest(others));
      return {
        attestation(attestation) {
          const { from, index } = attestation;
          if (index > log.last + 1) self.emit({ type: 'ahead', from, index: index - 1 });
          step(attestation);
        },
        grown: () => step(),
        advanced() {
          // Spent vertices stay a little longer, for peers that are a few slots behind.
          dag.prune(Math.min(...sequencer.cursor.floors) - DEPTH_ROUNDS);
          step();
        },
        connected: ({ from }) => attest([from]),
      };
    },
  };
}
