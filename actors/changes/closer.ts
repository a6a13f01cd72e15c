import type { Chain } from '../../protocol/chain.js';
import { changeFormat, verifyChange } from '../../protocol/change.js';
import { ShardCollector } from '../../protocol/committee.js';
import { type Handover, termsDigest } from '../../protocol/membership.js';
import { handoverStatement } from '../../protocol/statements.js';
import { quotaHolder } from '../runtime/accounts.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerNeeds } from '../server/context.js';
import type { CheckpointId } from '../server/support/manifest.js';
import { type Across, sendAcross, type SendAcross } from './messages.js';

const RESEND_MS = 500;

type Given = ServerNeeds<
  'committee' | 'me' | 'signer' | 'store' | 'accounts' | 'ordering' | 'ledger' | 'checkpoints'
>;

/** Has an approved change ordered. Once the epoch's last checkpoint is durable, it certifies the handover with its peers. */
export function closer(
  { committee, me, signer, store, accounts, ordering, ledger, checkpoints }: Given,
  chain: Pick<Chain, 'take'>,
): Behaviour<Across<'change' | 'handoverShard'>, SendAcross> {
  const epoch = committee.epoch.number;
  const peers = committee.indexes.filter((server) => server !== me);
  return {
    name: 'closer',
    start(self) {
      let own: { handover: Omit<Handover, 'certificate'>; shard: Buffer; shards: ShardCollector } | undefined;

      function offer(to: readonly number[], wantsReply: boolean): void {
        self.emit(sendAcross(to, { type: 'handoverShard', epoch, shard: own!.shard, wantsReply }));
      }

      function count(server: number, shard: Buffer): void {
        const certificate = own!.shards.add(server, shard);
        if (certificate) chain.take({ epoch, handovers: [{ ...own!.handover, certificate }] });
      }

      function signIfLast(id: CheckpointId | undefined): void {
        if (!id || !ledger.closing) return;
        // One that was begun before the change may be committed after it.
        const { closing: next, height, index } = checkpoints.chunks.manifest(id);
        if (!next) return;
        self.when(store.flush(), () => {
          const handover = { next, height, index, checkpoint: id.digest };
          const signed = handoverStatement(committee.epoch.id, termsDigest(next), handover);
          const shards = new ShardCollector(committee, signed, committee.quorum, (server) =>
            self.log.warn({ server }, `Server ${server} signs for another state at the end of the epoch.`),
          );
          own = { handover, shard: signer.multiSign(signed), shards };
          self.log.info(
            { height },
            'A change has ended the epoch. Waiting for a quorum to certify the handover.',
          );
          count(me, own.shard);
          offer(peers, true);
          self.every(RESEND_MS, () =>
            offer(
              peers.filter((peer) => !shards.has(peer)),
              true,
            ),
          );
        });
      }

      checkpoints.committed$.subscribe(signIfLast);
      signIfLast(checkpoints.held.at(-1));
      return {
        change({ from, epoch: theirs, payload }) {
          if (theirs !== epoch || ledger.closing) return;
          const change = changeFormat.decode(payload);
          if (accounts.passes(from, 'false-change', () => !!change && verifyChange(committee, change)))
            ordering.submit(payload, quotaHolder(from));
        },
        // A shard that comes before this server's own is asked for again.
        handoverShard({ from, epoch: theirs, shard, wantsReply }) {
          if (!own || theirs !== epoch || !committee.isServer(from)) return;
          if (wantsReply) offer([from], false);
          count(from, shard);
        },
      };
    },
  };
}
