import { hex } from '../../protocol/bytes.js';
import { verifyCompletion, verifyOutcome } from '../../protocol/completion.js';
import { BURST_LENGTH_BYTES, packEntry, unpackEntry } from '../../protocol/entry.js';
import { leafOf } from '../../protocol/leaves.js';
import { LIMITS } from '../../protocol/limits.js';
import { rootFromProof } from '../../protocol/merkle.js';
import { isDelivered, makeReceipt, type Receipt } from '../../protocol/receipt.js';
import { cellHolds, hasResult } from '../../protocol/results.js';
import { introductionStatement, reductionStatement, submissionStatement } from '../../protocol/statements.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ClientNeeds } from './context.js';
import type { SignedUp } from './directory.js';
import type { Attempt, Errand, FromBroker, ToBroker } from './messages.js';
import { CheckBudget } from './state/check-budget.js';

/** Messages to queue, in order. */
export interface Broadcast {
  readonly type: 'broadcast';
  readonly messages: readonly Uint8Array[];
}

/** A burst is delivered. */
export interface Receipted {
  readonly type: 'receipted';
  readonly receipt: Receipt;
}

/** Asks to take a message out of the queue, and says whether it was still there. */
export interface Withdraw {
  readonly type: 'withdraw';
  readonly message: Uint8Array;
}

/** The answer to `Withdraw`. */
export interface Withdrawn {
  readonly type: 'withdrawn';
  readonly message: Uint8Array;
  readonly wasQueued: boolean;
}

type In = Broadcast | Withdraw | SignedUp | Attempt | FromBroker<'include' | 'complete'>;

/** Takes from the head of a queue the messages that fit in one burst. */
export function takeBurst(queue: Uint8Array[]): Uint8Array[] {
  let [count, bytes] = [0, 0];
  while (count < Math.min(queue.length, LIMITS.burstMessages)) {
    bytes += BURST_LENGTH_BYTES + queue[count].length;
    if (bytes > LIMITS.burstBytes) break;
    count++;
  }
  return queue.splice(0, count);
}

/** Steps 1, 2, 5, 6 and 19: one burst at a time, each under sequence numbers that no other has had. */
export function broadcaster({
  committee,
  signer,
  makeShare,
  turn,
  progress,
  own: { bursts },
}: ClientNeeds<'committee' | 'signer' | 'makeShare' | 'turn' | 'progress', 'bursts'>): Behaviour<
  In,
  Receipted | Withdrawn | Errand | ToBroker
> {
  const { clusterId, epoch } = committee;
  return {
    name: 'broadcaster',
    capacity: 2 * LIMITS.queuedMessagesPerClient + LIMITS.mailboxMessages,
    start(self) {
      const queue: Uint8Array[] = [];
      const budget = new CheckBudget();
      let id: number | undefined;
      /** The broker being tried. Others could otherwise keep raising the numbers that a receipt must pass. */
      let trusted: number | undefined;
      let introducedOn: Buffer | undefined;

      /** A handover proves its own height. */
      const provenHeight = (): number => progress.state.legitimacy?.height ?? epoch.height;

      function beginNext(): void {
        if (id === undefined || progress.state.pending || queue.length === 0) return;
        const { parity, nextSequence: sequence } = progress.state;
        const messages = takeBurst(queue);
        const pending = { sequence, entry: packEntry(!parity, messages) };
        self.step?.(1, { clients: [id], messages });
        const saved = bursts.update({ parity: !parity, nextSequence: sequence + 1, pending });
        self.when(Promise.all([saved, turn.take()]), () => self.emit({ type: 'errand', state: 'begun' }));
      }

      return {
        broadcast({ messages }) {
          for (const message of messages) queue.push(message);
          beginNext();
        },
        withdraw({ message }) {
          const place = queue.indexOf(message);
          if (place >= 0) queue.splice(place, 1);
          self.emit({ type: 'withdrawn', message, wasQueued: place >= 0 });
        },
        signedUp(message) {
          id = message.id;
          const { pending } = progress.state;
          if (!pending) return beginNext();
          self.step?.(1, { clients: [id], messages: unpackEntry(pending.entry) });
          self.when(turn.take(), () => self.emit({ type: 'errand', state: 'begun' }));
        },
        attempt({ broker, binding, isFamiliar }) {
          const { pending, assignment, legitimacy } = progress.state;
          if (id === undefined || !pending || !assignment) return;
          budget.renew(broker);
          const isKnown = isFamiliar && introducedOn === binding;
          [trusted, introducedOn] = [broker, binding];
          const request = {
            type: 'submit' as const,
            ...pending,
            signature: signer.sign(submissionStatement(clusterId, id, pending.sequence, pending.entry)),
            introduction: isKnown
              ? null
              : { assignment, signature: signer.sign(introductionStatement(clusterId, id, binding)) },
            legitimacy: isKnown ? null : legitimacy,
            wantsOutcome: true,
          };
          self.when(progress.saved, () => {
            self.step?.(2, { clients: [assignment.id] });
            self.emit({ type: 'send', broker, request, binding });
          });
        },
        include(inclusion) {
          const { from, proposal, root, sequence, index, legitimacy } = inclusion;
          const { pending, nextSequence } = progress.state;
          if (id === undefined || !pending || from !== trusted || sequence < pending.sequence) return;
          if (!rootFromProof(leafOf(id, pending.entry), inclusion)?.equals(root))
            return self.metrics.refuse('false-inclusion');
          if (!budget.take(from)) return self.metrics.refuse('broker-too-talkative');
          const isLegitimate =
            sequence <= provenHeight() ||
            (legitimacy && sequence <= legitimacy.height && verifyCompletion(committee, legitimacy));
          if (!isLegitimate) return self.metrics.refuse('illegitimate-sequence');

          const saved =
            sequence < nextSequence ? progress.saved : bursts.update({ nextSequence: sequence + 1 });
          const signed = makeShare(reductionStatement(clusterId, root, sequence));
          self.step?.(5, { clients: [id], root: hex(root) });
          self.emit({ type: 'errand', state: 'advanced', broker: from });
          self.when(Promise.all([signed, saved]), ([share]) => {
            self.step?.(6, { clients: [id!], root: hex(root) });
            self.emit({ type: 'send', broker: from, request: { type: 'reduce', proposal, index, share } });
          });
        },
        complete(reply) {
          const { pending, nextSequence } = progress.state;
          if (id === undefined || !pending) return;
          // A version 1 proof would let a broker leave the results out.
          if (!('results' in reply)) return self.metrics.refuse('false-completion');
          const { from, height, proof } = reply;
          // At or below the last certificate, a proof may be about an earlier burst with the same bytes.
          const verdict =
            height > provenHeight() &&
            budget.take(from) &&
            verifyOutcome(committee, { id, entry: pending.entry, height, proof });
          if (!verdict) return self.metrics.refuse('false-completion');
          const results = hasResult(verdict.cell) ? reply.results : undefined;
          if (results && !cellHolds(verdict.cell, results)) return self.metrics.refuse('false-result');

          if (!isDelivered(proof) || height < nextSequence) {
            const isRefused = proof.run.fate === 'refused';
            if (from !== trusted) return;
            // Postponed, or too low to prove the next number legitimate: sending again yields a later certificate.
            // Refused: the identity is an old copy, and the certificate shows a number that it has not used.
            const sequence = Math.max(height, pending.sequence);
            const renumbered = {
              legitimacy: verdict.completion,
              pending: { ...pending, sequence },
              nextSequence: Math.max(nextSequence, sequence + 1),
            };
            const saved = isRefused ? bursts.update(renumbered) : progress.saved;
            trusted = undefined;
            return self.when(
              saved,
              () => progress.state.pending && self.emit({ type: 'errand', state: 'begun' }),
            );
          }

          trusted = undefined;
          self.step?.(19, {
            clients: [id],
            root: hex(verdict.completion.root),
            height,
            messages: unpackEntry(pending.entry),
          });
          turn.end();
          self.emit({ type: 'errand', state: 'done', broker: from });
          // The receipt leaves first: a crash here repeats it, where the other order would lose it.
          const receipt = makeReceipt(id, height, pending.entry, proof, results, epoch.number);
          self.emit({ type: 'receipted', receipt });
          self.when(bursts.update({ pending: null, legitimacy: verdict.completion }, receipt), () => {});
          beginNext();
        },
      };
    },
  };
}
