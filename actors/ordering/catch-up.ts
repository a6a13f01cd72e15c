import { LIMITS } from '../../protocol/limits.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import { Sources } from '../sources.js';
import type { Context, Protocol } from './context.js';
import {
  type Ahead,
  type Heard,
  PAGE_DECISIONS,
  type Proven,
  type Send,
  type SharedMessage,
} from './messages.js';
import { sizeOf } from './payloads.js';
import { allowances } from './peer-bounds.js';

type In = Heard<SharedMessage, 'status' | 'fetch-page' | 'page'> | Ahead;

/** A page ends with the decision that takes it past this size. */
const PAGE_BYTES = LIMITS.proposalBytes;
/** Far more than a peer can check, and little enough that serving it does not stall this server. */
const PAGES_PER_SECOND = 50;

/** Fetches missed decisions page by page, from the source that has been fastest, and serves its peers' fetches. */
export function catchUp(context: Context, protocol: Protocol): Behaviour<In, Send<SharedMessage>> {
  const { committee, others, log, proofs, timing } = context;
  return {
    name: 'ordering-catch-up',
    capacityPerSender: 32,
    start(self) {
      const mayServe = allowances(self, committee.indexes, PAGES_PER_SECOND, PAGES_PER_SECOND);
      const claimedIndexes = committee.indexes.map(() => 0);
      const sources = new Sources(self, 4 * timing.timeoutMs);
      let asked: { source: number; sinceMs: number; timer: Timer } | undefined;
      let isPausing = false;

      /** A peer is often one step ahead for a moment, so the gap gets a little time to close by itself. */
      function noteClaim({ from, index }: { from: number; index: number }): void {
        claimedIndexes[from] = index;
        if (index <= log.last || asked || isPausing) return;
        isPausing = true;
        self.after(timing.resendMs / 5, () => {
          isPausing = false;
          if (index > log.last) fetch();
        });
      }

      function fetch(): void {
        if (asked) return;
        const source = sources.choose(others.filter((peer) => claimedIndexes[peer] > log.last));
        if (source === undefined) return;
        asked = { source, sinceMs: self.now(), timer: self.after(timing.timeoutMs, () => finish(0)) };
        self.emit({ type: 'send', to: [source], message: { type: 'fetch-page', first: log.last + 1 } });
      }

      function finish(decisions: number): void {
        const { source, sinceMs, timer } = asked!;
        timer.cancel();
        asked = undefined;
        if (decisions > 0) {
          sources.answered(source, (self.now() - sinceMs) / decisions);
        } else {
          sources.failed(source);
          claimedIndexes[source] = 0;
        }
        fetch();
      }

      return {
        status: noteClaim,
        ahead: noteClaim,

        'fetch-page'({ from, first }) {
          if (!mayServe[from].take()) return self.metrics.refuse('ordering-too-many-fetches');
          const decisions: Proven[] = [];
          for (let bytes = 0; bytes < PAGE_BYTES && decisions.length < PAGE_DECISIONS;) {
            const decision = log.proven(first + decisions.length);
            if (!decision) break;
            decisions.push(decision);
            bytes += sizeOf(decision.payloads) + decision.proof.length;
          }
          self.emit({ type: 'send', to: [from], message: { type: 'page', first, decisions } });
        },

        // A page that comes after its timeout is still good, or a slow link would never deliver one.
        page({ from, first, decisions }) {
          const next = log.last + 1;
          const fresh = first <= next ? decisions.slice(next - first) : [];
          const isGenuine = (): boolean =>
            fresh.every(({ payloads, proof }, i) => protocol.isDecided(next + i, payloads, proof));
          const isUseful = fresh.length > 0 && proofs.passes(from, 'ordering-bad-page', isGenuine);
          if (isUseful) log.append(fresh);
          if (asked?.source === from) finish(isUseful ? fresh.length : 0);
        },
      };
    },
  };
}
