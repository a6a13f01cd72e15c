import { hex, totalBytes } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Peer } from '../../transport/ports.js';
import { type FromPeer, send, type Send } from '../messages.js';
import { quotaHolder } from '../runtime/accounts.js';
import type { Behaviour } from '../runtime/actor.js';
import { Conveyor, type Task } from '../runtime/task.js';
import type { ServerNeeds } from './context.js';
import { decline, type Examine, type Stored } from './messages.js';
import { openBatches } from './support/opening.js';
import { serving } from './support/serving.js';

/** A batch that is not ordered by then leaves memory. */
const HOLD_MS = 30_000;
/** Bounds how long one sender has a worker before the others get their turn. */
const ARRIVALS_AT_ONCE = 8;

type In = FromPeer<'batch' | 'askWitness' | 'askBatch'>;

type Arrival = FromPeer<'batch' | 'askWitness'>;

const batchesIn = (arrivals: readonly Arrival[]): Buffer[] =>
  arrivals.flatMap((arrival) => (arrival.type === 'batch' ? arrival.bytes : []));

/** Step 9: keeps the batches that brokers send, and serves them to peers. */
export function batchStore({
  committee,
  ledger,
  workers,
  own: { shelf },
}: ServerNeeds<'committee' | 'ledger' | 'workers', 'shelf'>): Behaviour<In, Stored | Examine | Send> {
  return {
    name: 'batch-store',
    start(self) {
      /** One for each quota holder, so that a request does not overtake the batch that it is about. */
      const conveyors = new Map<Peer, Conveyor<Arrival>>();

      function keep({ from, bytes, witness }: FromPeer<'batch'>, digest: Buffer): void {
        self.step?.(9, { digest: hex(digest) });
        self.metrics.count('batch_bytes_received', bytes.length);
        if (!ledger.recent.has(hex(digest))) shelf.hold(digest, bytes, from, self.now());
        self.emit({ type: 'stored', from, digest });
        if (witness) self.emit({ type: 'examine', from, digest, bytes });
      }

      function examine({ from, digest }: FromPeer<'askWitness'>): void {
        const bytes = shelf.get(digest);
        self.emit(
          bytes ? { type: 'examine', from, digest, bytes } : decline(ledger, { from, digest }, 'missing'),
        );
      }

      /** Guests share a conveyor, and each pays for its own batches. */
      function* takeIn(arrivals: readonly Arrival[]): Task {
        for (let start = 0, end = 0; start < arrivals.length; start = end) {
          const { from } = arrivals[start];
          while (arrivals[end]?.from === from && end - start < ARRIVALS_AT_ONCE) end++;
          const run = arrivals.slice(start, end);
          const digests = yield* openBatches(workers.crewOf(from), batchesIn(run));
          for (const arrival of run) {
            if (arrival.type === 'batch') keep(arrival, digests.shift()!);
            else examine(arrival);
          }
        }
      }

      function arrive(arrival: Arrival): void {
        const holder = quotaHolder(arrival.from);
        if (!conveyors.has(holder)) conveyors.set(holder, new Conveyor(self, takeIn));
        const conveyor = conveyors.get(holder)!;
        const waiting = [...conveyor.items, arrival];
        const hasRoom =
          waiting.length <= LIMITS.mailboxMessagesPerSender &&
          totalBytes(batchesIn(waiting)) <= LIMITS.heldBytesPerSender;
        if (hasRoom) conveyor.add(arrival);
        else self.metrics.refuse('mailbox-full');
      }

      const serve = serving(
        self,
        (digest) => shelf.fetch(digest),
        (to, digest, bytes) => self.emit(send(to, { type: 'retrieved', digest, bytes })),
      );

      self.every(HOLD_MS / 2, () => shelf.dropHeldBefore(self.now() - HOLD_MS));
      return {
        batch: arrive,
        askWitness: arrive,
        askBatch({ from, digest }) {
          if (committee.isServer(from)) serve(from, digest);
        },
      };
    },
  };
}
