import { hex } from '../../protocol/bytes.js';
import { TokenBucket } from '../../protocol/clock.js';
import { invariant } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import { type Witness, witnessFormat } from '../../protocol/witness.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerNeeds } from './context.js';
import type { Applied, Decided, Ordered, Restored, Stored } from './messages.js';
import { Downloads } from './state/downloads.js';

/** How many batches are fetched ahead of the one that is due: the most if they are small. */
const [LEAST_LOOKAHEAD, MOST_LOOKAHEAD] = [8, 32];
/** A batch that has only just been ordered is probably on its way from its broker. */
const GRACE_MS = 200;
/** All delivery waits meanwhile, so brokers that keep their batches back get only this much of each second. */
const GRACE_MS_PER_SECOND = 20;

type In = Decided | Stored | Applied | Restored | FromPeer<'retrieved'>;

interface Step {
  readonly index: number;
  /** None marks the end of the decision. */
  readonly witness?: Witness;
  bytes?: Buffer;
  /** When its grace began. */
  awaitedMs?: number;
}

/** Step 14: turns decisions into batches, in order and one at a time, from the shelf or from peers. */
export function retriever({
  committee,
  me,
  ordering,
  ledger,
  shelf,
  accounts,
}: ServerNeeds<'committee' | 'me' | 'ordering' | 'ledger' | 'shelf' | 'accounts'>): Behaviour<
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
      let steps: Step[] = [];
      let nextIndex = ledger.index + 1;
      let handedOver: Ordered | undefined;

      function readAhead(): void {
        for (
          let decision;
          steps.length < 2 * lookahead && (decision = ordering.read(nextIndex));
          nextIndex++
        ) {
          for (const payload of decision.payloads) {
            const witness = witnessFormat.decode(payload);
            invariant(witness, 'only witnesses are ordered');
            self.step?.(13, { digest: hex(witness.digest) });
            steps.push({ index: nextIndex, witness });
          }
          steps.push({ index: nextIndex });
        }
      }

      function fetchAhead(): void {
        const isBehind = steps.length > LEAST_LOOKAHEAD;
        for (const step of steps.filter(({ witness }) => witness).slice(0, lookahead)) {
          const witness = step.witness!;
          if (step.bytes || !ledger.awaits(witness) || downloads.has(witness.digest)) continue;
          if ((step.bytes = shelf.get(witness.digest))) continue;
          // Signers promised to keep it, but may have passed it on to their history and pruned it since.
          const signed = (server: number): number => +witness.shards.some((shard) => shard.server === server);
          const candidates = peers.toSorted((a, b) => signed(b) - signed(a));
          if (!isBehind && grace.take(GRACE_MS)) step.awaitedMs = self.now();
          downloads.want(witness.digest, candidates, step.awaitedMs === undefined ? 0 : GRACE_MS);
        }
      }

      function advance(): void {
        readAhead();
        while (!handedOver && steps[0]?.witness && !ledger.awaits(steps[0].witness)) {
          downloads.cancel(steps.shift()!.witness!.digest);
        }
        fetchAhead();
        if (handedOver || steps.length === 0) return;
        const { index, witness, bytes } = steps[0];
        if (witness && !bytes) return;
        if (witness) self.step?.(14, { digest: hex(witness.digest) });
        handedOver = { type: 'ordered', index, batch: witness && bytes && { witness, bytes } };
        steps.shift();
        self.emit(handedOver);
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
          const batch = committee.isServer(from) && downloads.receive(from, digest, bytes);
          if (!batch) return;
          self.metrics.count('batches_retrieved');
          const areSmall = MOST_LOOKAHEAD * batch.length <= LIMITS.heldBytesPerSender;
          lookahead = areSmall ? Math.min(MOST_LOOKAHEAD, lookahead + 1) : LEAST_LOOKAHEAD;
          for (const step of steps) if (step.witness?.digest.equals(digest)) step.bytes = batch;
          advance();
        },
        applied({ ordered }) {
          if (ordered !== handedOver) return;
          handedOver = undefined;
          advance();
        },
        restored() {
          downloads.clear();
          [steps, nextIndex, handedOver] = [[], ledger.index + 1, undefined];
          advance();
        },
      };
    },
  };
}
