import { hex } from '../../protocol/bytes.js';
import { TokenBucket } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Terms } from '../../protocol/membership.js';
import { openDecision } from './support/decisions.js';
import type { Witness } from '../../protocol/witness.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import { perform, type Task } from '../runtime/task.js';
import type { ServerNeeds } from './context.js';
import type { Applied, Decided, Ordered, Restored, Stored } from './messages.js';
import { Downloads } from './state/downloads.js';
import type { Step } from './state/ledger.js';
import { openBatches } from './support/opening.js';

/** How many batches are fetched ahead of the one that is due: the most if they are small. */
const [LEAST_LOOKAHEAD, MOST_LOOKAHEAD] = [8, 32];
/** A batch that has only just been ordered is probably on its way from its broker. */
const GRACE_MS = 200;
/** All delivery waits meanwhile, so brokers that keep their batches back get only this much of each second. */
const GRACE_MS_PER_SECOND = 20;

type In = Decided | Stored | Applied | Restored | FromPeer<'retrieved'>;

interface Upcoming {
  readonly index: number;
  /** None marks the end of the decision. */
  readonly witness?: Witness;
  readonly closing?: Terms;
  bytes?: Buffer;
  /** It is on its way from the disk. */
  isLoading?: boolean;
  /** When its grace began. */
  awaitedMs?: number;
}

function stepOf({ index, witness, bytes, closing }: Upcoming): Step {
  return closing ? { index, closing } : { index, batch: witness && bytes && { witness, bytes } };
}

/** Step 14: turns decisions into batches, in order and one at a time, from the shelf or from peers. */
export function retriever({
  committee,
  me,
  ordering,
  ledger,
  shelf,
  accounts,
  workers,
}: ServerNeeds<'committee' | 'me' | 'ordering' | 'ledger' | 'shelf' | 'accounts' | 'workers'>): Behaviour<
  In,
  Ordered | Send
> {
  return {
    name: 'retriever',
    start(self) {
      const downloads = new Downloads(self, accounts, (server, digest) =>
        self.emit(send(server, { type: 'askBatch', digest })),
      );
      const peers = committee.indexes.map((i) => (me + i) % committee.size).slice(1);
      const grace = new TokenBucket(self, GRACE_MS_PER_SECOND, 2 * GRACE_MS);
      let lookahead = LEAST_LOOKAHEAD;
      let steps: Upcoming[] = [];
      let nextIndex = ledger.index + 1;
      /** The backend may go on deciding after the end of the epoch, and none of that counts. */
      let isAtEnd = ledger.closing !== undefined;
      let handedOver: Ordered | undefined;

      function readAhead(): void {
        for (
          let decision;
          !isAtEnd && steps.length < 2 * lookahead && (decision = ordering.read(nextIndex));
          nextIndex++
        ) {
          const { witnesses, closing } = openDecision(decision);
          for (const witness of witnesses) {
            self.step?.(13, { digest: hex(witness.digest) });
            steps.push({ index: nextIndex, witness });
          }
          steps.push({ index: nextIndex, closing });
          isAtEnd = closing !== undefined;
        }
      }

      function load(step: Upcoming, digest: Buffer): void {
        const found = shelf.fetch(digest);
        if (!(found instanceof Promise)) return void (step.bytes = found);
        step.isLoading = true;
        self.when(found, (bytes) => {
          [step.bytes, step.isLoading] = [bytes, false];
          advance();
        });
      }

      /** For good: the deliverer took it along with an earlier one, or it is a batch that nobody awaits. */
      function isDone({ index, witness }: Upcoming): boolean {
        return witness ? !ledger.awaits(witness) : index <= ledger.index;
      }

      function readySteps(): Step[] {
        const due = steps.filter((step) => !isDone(step));
        const missing = due.findIndex(({ witness, bytes }) => witness && !bytes);
        return due.slice(0, missing < 0 ? due.length : missing).map(stepOf);
      }

      function fetchAhead(): void {
        const isBehind = steps.length > LEAST_LOOKAHEAD;
        for (const step of steps.filter(({ witness }) => witness).slice(0, lookahead)) {
          const witness = step.witness!;
          if (step.bytes || step.isLoading || !ledger.awaits(witness) || downloads.has(witness.digest))
            continue;
          load(step, witness.digest);
          if (step.bytes || step.isLoading) continue;
          // Signers promised to keep it, but may have passed it on to their history and pruned it since.
          const signed = (server: number): number => +witness.shards.some((shard) => shard.server === server);
          const candidates = peers.toSorted((a, b) => signed(b) - signed(a));
          if (!isBehind && grace.take(GRACE_MS)) step.awaitedMs = self.now();
          downloads.want(witness.digest, candidates, step.awaitedMs === undefined ? 0 : GRACE_MS);
        }
      }

      function advance(): void {
        readAhead();
        while (!handedOver && steps.length > 0 && isDone(steps[0])) {
          const { witness } = steps.shift()!;
          if (witness) downloads.cancel(witness.digest);
          readAhead();
        }
        fetchAhead();
        if (handedOver || steps.length === 0) return;
        const { witness, bytes } = steps[0];
        if (witness && !bytes) return;
        if (witness) self.step?.(14, { digest: hex(witness.digest) });
        const ordered = { type: 'ordered', ...stepOf(steps.shift()!) } as const;
        const isLong = bytes && !workers.crew.isShort(bytes.length);
        self.emit((handedOver = isLong ? { ...ordered, following: readySteps() } : ordered));
      }

      self.defer(advance);
      return {
        decided: advance,
        stored({ digest }) {
          if (!downloads.has(digest)) return;
          downloads.cancel(digest);
          const awaitedMs = steps.find(({ witness }) => witness?.digest.equals(digest))?.awaitedMs;
          if (awaitedMs !== undefined) grace.give(Math.max(0, awaitedMs + GRACE_MS - self.now()));
          advance();
        },
        retrieved({ from, digest, bytes }) {
          if (!committee.isServer(from)) return;
          const digestOf = (all: Buffer[]): Task<Buffer[]> => openBatches(workers.crewOf(from), all);
          perform(self, downloads.receive(from, digest, bytes, digestOf), (batch) => {
            if (!batch) return;
            self.metrics.count('batches_retrieved');
            const areSmall = MOST_LOOKAHEAD * batch.length <= LIMITS.heldBytesPerSender;
            lookahead = areSmall ? Math.min(MOST_LOOKAHEAD, lookahead + 1) : LEAST_LOOKAHEAD;
            for (const step of steps) if (step.witness?.digest.equals(digest)) step.bytes = batch;
            advance();
          });
        },
        applied({ ordered }) {
          if (ordered !== handedOver) return;
          handedOver = undefined;
          advance();
        },
        restored() {
          downloads.clear();
          [steps, nextIndex, handedOver] = [[], ledger.index + 1, undefined];
          isAtEnd = ledger.closing !== undefined;
          advance();
        },
      };
    },
  };
}
