import { EMPTY } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerNeeds } from './context.js';
import { logDigestOf } from './state/history.js';
import { answerQuery } from './support/query.js';

/** A reader asks again sooner than this. */
const HOLD_MS = 2000;

type Query = FromPeer<'askAnswer'>;

/** Answers the readers that compare f+1 servers: queries at a height, and the log with its outcomes. */
export function answerer({
  ledger,
  history,
  standing,
  accounts,
}: ServerNeeds<'ledger' | 'history' | 'standing' | 'accounts'>): Behaviour<
  FromPeer<'askAnswer' | 'askLogDigests' | 'askOutcomes'>,
  Send
> {
  return {
    name: 'answerer',
    start(self) {
      let held: { query: Query; untilMs: number }[] = [];

      function answer({ from, id, query }: Query): void {
        self.emit(send(from, { type: 'answer', id, ...answerQuery(ledger, query) }));
      }

      function hold(query: Query): void {
        const nowMs = self.now();
        held = held.filter(
          (one) => one.untilMs > nowMs && !(one.query.from === query.from && one.query.id === query.id),
        );
        const own = held.filter((one) => one.query.from === query.from).length;
        if (own >= LIMITS.heldQueriesPerReader || held.length >= LIMITS.heldQueries)
          return self.metrics.refuse('too-many-queries');
        held.push({ query, untilMs: nowMs + HOLD_MS });
      }

      // Not through the mailbox: under load, servers agree on an answer only if each gives it at the very height.
      ledger.reached$.subscribe((height) => {
        if (held.length === 0 || standing.objection) return;
        const due = held.filter(({ query, untilMs }) => query.height <= height && untilMs > self.now());
        held = held.filter(({ query }) => query.height > height);
        for (const { query } of due)
          if (!accounts.isCapped(query.from)) accounts.run(query.from, () => answer(query));
      });

      return {
        askAnswer(query) {
          if (ledger.height >= query.height && !standing.objection) answer(query);
          else hold(query);
        },
        askLogDigests({ from, height }) {
          if (standing.drift === 'outvoted' || history.isInheriting(height)) return;
          const digests = history.page(height, (next) => {
            const { digest, skipped, outcome } = history.entryAt(next);
            return { item: logDigestOf(digest, skipped, outcome ?? EMPTY), bytes: outcome?.length ?? 0 };
          });
          self.emit(
            send(from, { type: 'logDigests', height, oldestHeight: history.extent.oldestHeight, digests }),
          );
        },
        askOutcomes({ from, height }) {
          const outcomes = history.page(height, (next) => {
            const item = history.entryAt(next).outcome ?? EMPTY;
            return { item, bytes: item.length };
          });
          self.emit(send(from, { type: 'outcomes', height, outcomes }));
        },
      };
    },
  };
}
