import { BATCH_LIFETIME, type BatchKind, unsealBatch } from '../../../protocol/batch.js';
import { hex } from '../../../protocol/bytes.js';
import { outcomeStatement, v1OutcomeStatement } from '../../../protocol/completion.js';
import { invariant } from '../../../protocol/errors.js';
import { LIMITS } from '../../../protocol/limits.js';
import type { Peer } from '../../../transport/ports.js';
import { send, type Send } from '../../messages.js';
import { quotaHolder } from '../../runtime/accounts.js';
import type { Behaviour } from '../../runtime/actor.js';
import { Conveyor, type Task } from '../../runtime/task.js';
import type { Shards } from '../../verifier/chores.js';
import type { ServerNeeds } from '../context.js';
import { type Awaited, decline, type Delivered } from '../messages.js';
import type { BatchRecord } from '../state/history.js';

export type CertifierNeeds = ServerNeeds<
  'committee' | 'signer' | 'store' | 'ledger' | 'history' | 'shelf' | 'standing' | 'workers'
>;

/**
 * Signs what became of a batch, for whoever asked to have it ordered. For messages that is step 16; for
 * sign-ups it is Rank's assignment.
 */
export function certifier(context: CertifierNeeds, kind: BatchKind): Behaviour<Awaited | Delivered, Send> {
  const { committee, signer, store, ledger, history, shelf, standing, workers } = context;
  return {
    name: kind === 'messages' ? 'completion' : 'directory',
    start(self) {
      /** The latest requests of each sender. One that is pushed out is asked again. */
      const waiting = new Map<Peer, Awaited[]>();

      /** By position, oldest first, so that asking again costs no signature. */
      const shards = new Map<number, Shards>();
      /** Each delivery enters once, and delivery waits for the same workers. */
      const signing = new Conveyor(self, signOnWorkers);

      function remember(position: number, signed: Shards | undefined): Shards {
        invariant(signed, 'an outcome fits its batch');
        shards.set(position, signed);
        if (shards.size > 2 * BATCH_LIFETIME) shards.delete(shards.keys().next().value!);
        return signed;
      }

      function* signOnWorkers(all: readonly { askers: readonly Awaited[]; record: BatchRecord }[]): Task {
        const signed = yield* workers.certify(
          all.map(({ askers, record: { root, height, outcome } }) => {
            const wantsV1Shard = askers.some((asker) => asker.wantsV1Shard);
            return { epochId: committee.epoch.id, root, height, outcome, wantsV1Shard };
          }),
        );
        all.forEach(({ askers, record }, i) => {
          remember(record.position, signed[i]);
          answer(askers, record);
        });
      }

      function sign(record: BatchRecord): Shards | undefined {
        const { digest, root, position } = record;
        const bytes = kind === 'signUps' ? shelf.get(digest) : undefined;
        if (kind === 'signUps' && !bytes) return undefined;
        const signed = outcomeStatement(
          committee.epoch.id,
          { kind, root, body: () => unsealBatch(bytes!)!.body },
          record,
        );
        return remember(position, signed && { shard: signer.multiSign(signed) });
      }

      /** Only for a durable record. */
      function answer(askers: readonly Awaited[], record: BatchRecord): void {
        const { digest, height, outcome } = record;
        const signed =
          standing.drift === 'outvoted' ? undefined : (shards.get(record.position) ?? sign(record));
        if (!signed) return;
        if (kind === 'messages' && askers.some(({ wantsV1Shard }) => wantsV1Shard)) {
          signed.v1Shard ??= signer.multiSign(v1OutcomeStatement(committee.epoch.id, record.root, record));
        }
        const to = askers.map(({ from }) => from);
        self.step?.(16, { digest: hex(digest), height });
        self.emit(
          send(to, {
            type: 'completionShard',
            digest,
            position: ledger.position,
            height,
            outcome,
            ...signed,
          }),
        );
      }

      return {
        awaited(request) {
          const { from, witness } = request;
          if (witness.kind !== kind) return;
          if (ledger.awaits(witness)) {
            const others = (waiting.get(quotaHolder(from)) ?? []).filter(
              (other) => other.from !== from || !other.witness.digest.equals(witness.digest),
            );
            waiting.set(quotaHolder(from), [...others, request].slice(-LIMITS.heldBatchesPerSender));
            return;
          }
          const delivered = ledger.recent.get(hex(witness.digest));
          const record = delivered && history.record(delivered.position);
          if (record?.kind === kind) self.when(store.flush(), () => answer([request], record));
          else self.emit(decline(ledger, { from, digest: witness.digest }, 'expired'));
        },
        delivered({ record }) {
          if (record.kind !== kind) return;
          const isAnswered = ({ witness }: Awaited): boolean => witness.digest.equals(record.digest);
          const askers = [...waiting.values()].flat().filter(isAnswered);
          if (askers.length === 0) return;
          for (const [holder, requests] of waiting)
            waiting.set(
              holder,
              requests.filter((r) => !isAnswered(r)),
            );
          if (kind === 'messages' && !workers.crew.isShort(record.size)) signing.add({ askers, record });
          else answer(askers, record);
        },
      };
    },
  };
}
