import { totalBytes } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import { Sources } from '../sources.js';
import type { OrderingNeeds, Protocol } from './context.js';
import {
  type Ahead,
  type Heard,
  PAGE_DECISIONS,
  type Proven,
  type Send,
  type SharedMessage,
} from './messages.js';

type Given = OrderingNeeds<'committee' | 'others' | 'log' | 'accounts' | 'timing' | 'decide'>;
type In = Heard<SharedMessage, 'status' | 'fetch-page' | 'page'> | Ahead;

/** A page ends with the decision that takes it past this size. */
const PAGE_BYTES = LIMITS.proposalBytes;

/** Fetches missed decisions page by page, from the source that has been fastest, and serves its peers' fetches. */
export function catchUp(
  context: Given,
  protocol: Pick<Protocol, 'isDecided'>,
): Behaviour<In, Send<SharedMessage>> {
  const { committee, others, log, accounts, timing, decide } = context;
  return {
    name: 'ordering-catch-up',
    capacityPerSender: 32,
    start(self) {
      const claimedIndexes = committee.indexes.map(() => 0);
      const sources = new Sources(self, timing.timeoutMs);
      const askedAtMs = new Map<number, number>();
      /** The source that no other is asked beside, for now. */
      let awaited: { source: number; timer: Timer } | undefined;
      let isPausing = false;

      /** A peer is often one step ahead for a moment, so the gap gets a little time to close by itself. */
      function pause(): void {
        const claimed = claimedIndexes.filter((index) => index > log.last);
        if (claimed.length === 0 || awaited || isPausing) return;
        isPausing = true;
        self.after(timing.resendMs / 5, () => {
          isPausing = false;
          if (claimed.some((index) => index > log.last)) fetch();
          else pause();
        });
      }

      function noteClaim({ from, index }: { from: number; index: number }): void {
        claimedIndexes[from] = index;
        pause();
      }

      function fetch(): void {
        if (awaited) return;
        const source = sources.choose(others.filter((peer) => claimedIndexes[peer] > log.last));
        if (source === undefined) return;
        const { patienceMs } = sources;
        const timer = self.after(patienceMs, () => {
          giveUpOn(source, patienceMs);
          moveOn();
        });
        awaited = { source, timer };
        askedAtMs.set(source, self.now());
        self.emit({ type: 'send', to: [source], message: { type: 'fetch-page', first: log.last + 1 } });
      }

      function giveUpOn(source: number, waitedMs?: number): void {
        sources.failed(source, waitedMs);
        claimedIndexes[source] = 0;
      }

      function moveOn(): void {
        awaited?.timer.cancel();
        awaited = undefined;
        fetch();
      }

      return {
        status: noteClaim,
        ahead: noteClaim,

        'fetch-page'({ from, first }) {
          const decisions: Proven[] = [];
          for (let bytes = 0; bytes < PAGE_BYTES && decisions.length < PAGE_DECISIONS;) {
            const decision = log.proven(first + decisions.length);
            if (!decision) break;
            decisions.push(decision);
            bytes += totalBytes(decision.payloads) + decision.proof.length;
          }
          self.emit({ type: 'send', to: [from], message: { type: 'page', first, decisions } });
        },

        // A page that comes after its timeout is still good, or a slow link would never deliver one.
        page({ from, first, decisions }) {
          const next = log.last + 1;
          const fresh = first <= next ? decisions.slice(next - first) : [];
          const isGenuine = (): boolean =>
            fresh.every(({ payloads, proof }, i) => protocol.isDecided(next + i, payloads, proof));
          const isUseful = fresh.length > 0 && accounts.passes(from, 'ordering-bad-page', isGenuine);
          if (isUseful) decide(fresh);
          const sinceMs = askedAtMs.get(from);
          if (sinceMs === undefined) return;
          askedAtMs.delete(from);
          if (isUseful) sources.answered(from, self.now() - sinceMs, fresh.length);
          // Perhaps it was only overtaken. If it is still ahead, it will say so again.
          else if (decisions.length > 0 && fresh.length === 0) claimedIndexes[from] = 0;
          else giveUpOn(from);
          if (awaited?.source === from) moveOn();
        },
      };
    },
  };
}
