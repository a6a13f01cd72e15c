import { hex } from '../../protocol/bytes.js';
import { invariant } from '../../protocol/errors.js';
import { type Witness, witnessFormat } from '../../protocol/witness.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerContext } from './context.js';
import { Downloads } from './download.js';
import type { Applied, Decided, Ordered, Restored, Stored } from './messages.js';

/** How many batches are fetched ahead of the one that is due. */
const LOOKAHEAD = 8;
/** A batch that has only just been ordered is probably on its way from its broker. */
const GRACE_MS = 200;

type In = Decided | Stored | Applied | Restored | FromPeer<'retrieved'>;

interface Step {
  readonly index: number;
  /** None marks the end of the decision. */
  readonly witness?: Witness;
  bytes?: Buffer;
}

/** Step 14: turns decisions into batches, in order and one at a time, from the shelf or from peers. */
export function retriever({
  committee,
  me,
  ordering,
  ledger,
  shelf,
}: ServerContext): Behaviour<In, Ordered | Send> {
  return {
    name: 'retriever',
    start(self) {
      const downloads = new Downloads(self, (server, digest) =>
        self.emit(send(server, { type: 'askBatch', digest })),
      );
      const peers = committee.indexes.map((i) => (me + i) % committee.size).slice(1);
      let steps: Step[] = [];
      let nextIndex = ledger.index + 1;
      let handedOver: Ordered | undefined;

      function readAhead(): void {
        for (
          let decision;
          steps.length < 2 * LOOKAHEAD && (decision = ordering.read(nextIndex));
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
        const isBehind = steps.length > LOOKAHEAD;
        for (const step of steps.filter(({ witness }) => witness).slice(0, LOOKAHEAD)) {
          const witness = step.witness!;
          if (step.bytes || !ledger.awaits(witness) || downloads.has(witness.digest)) continue;
          if ((step.bytes = shelf.get(witness.digest))) continue;
          // Signers promised to keep it, but may have passed it on to their history and pruned it since.
          const signed = (server: number): number => +witness.shards.some((shard) => shard.server === server);
          const candidates = peers.toSorted((a, b) => signed(b) - signed(a));
          downloads.want(witness.digest, candidates, isBehind ? 0 : GRACE_MS);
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
          advance();
        },
        retrieved({ from, digest, bytes }) {
          const batch = committee.isServer(from) && downloads.receive(from, digest, bytes);
          if (!batch) return;
          self.metrics.count('batches_retrieved');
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
