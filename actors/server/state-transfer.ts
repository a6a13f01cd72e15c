import { totalBytes } from '../../protocol/bytes.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerNeeds } from './context.js';
import type { Checkpointed, Stable, Transferred } from './messages.js';
import { type CheckpointId } from './support/manifest.js';
import { serving } from './support/serving.js';
import { provenOffer, Transfer } from './state/transfer.js';

const TICK_MS = 1000;
/** Logs leave no gap in this server's own, so they get this long even if few peers claim to have pruned. */
const LOG_PATIENCE_TICKS = 20;

type In = FromPeer<'progress' | 'askChunk' | 'chunk'> | Checkpointed;

/** Tells peers of this server's checkpoints, and takes one of theirs when their logs no longer reach back. */
export function stateTransfer(
  context: ServerNeeds<
    'committee' | 'me' | 'store' | 'ledger' | 'history' | 'checkpoints' | 'accounts' | 'workers',
    'pins'
  >,
): Behaviour<In, Transferred | Stable | Send> {
  const { committee, me, store, ledger, history, checkpoints, accounts, workers } = context;
  const [{ chunks }, { pins }] = [checkpoints, context.own];
  const peers = committee.indexes.filter((server) => server !== me);
  return {
    name: 'state-transfer',
    start(self) {
      const transfer = new Transfer(self, {
        store,
        chunks,
        pins,
        accounts,
        ask: (server, digest) => self.emit(send(server, { type: 'askChunk', digest })),
        onComplete: (checkpoint) => self.emit({ type: 'transferred', checkpoint }),
      });
      const serve = serving(
        self,
        (digest) => chunks.fetch(digest),
        (to, digest, bytes) => self.emit(send(to, { type: 'chunk', digest, bytes })),
      );
      const reports = new Map<number, FromPeer<'progress'>>();
      let [lastProgress, stalledTicks, stableIndex] = [0, 0, 0];

      function announce(): void {
        const progress = { prunedIndex: history.extent.prunedIndex, checkpoints: [...checkpoints.held] };
        if (progress.checkpoints.length === 0) return;
        self.when(store.flush(), () => {
          self.emit(send(peers, { type: 'progress', ...progress }));
          const stable = progress.checkpoints.findLast(isStable);
          // A later checkpoint may have pushed it out meanwhile.
          if (!stable || stable.index <= stableIndex || !chunks.has(stable.digest)) return;
          pins.markStable(stable);
          self.emit({ type: 'stable', index: (stableIndex = stable.index) });
        });
      }

      /** Byte for byte, or a server that lost its disk could find no f+1 peers with the same one. */
      function isStable({ digest }: CheckpointId): boolean {
        const holders = [...reports.values()].filter((report) =>
          report.checkpoints.some((held) => held.digest.equals(digest)),
        );
        return 1 + holders.length >= committee.quorum;
      }

      self.every(TICK_MS, () => {
        announce();
        const progress = ledger.index + ledger.position;
        [lastProgress, stalledTicks] = [progress, progress === lastProgress ? stalledTicks + 1 : 0];
        if (transfer.checkpoint && transfer.checkpoint.index <= ledger.index)
          return transfer.switchTo(undefined);
        if (transfer.isMoving) return;
        // A faulty server can keep a trickle of old decisions coming, so progress is no reason to wait.
        const heldIndex = Math.max(ledger.index, history.record(history.extent.position)?.index ?? 0);
        const pruned = [...reports.values()].filter(({ prunedIndex }) => prunedIndex > heldIndex).length;
        if (pruned < committee.plurality && stalledTicks < LOG_PATIENCE_TICKS) return;
        transfer.switchTo(provenOffer(reports, ledger.index, committee.plurality));
      });

      return {
        checkpointed: announce,
        progress(report) {
          if (committee.isServer(report.from)) reports.set(report.from, report);
        },
        askChunk({ from, digest }) {
          if (committee.isServer(from)) serve(from, digest);
        },
        chunk(message) {
          if (!committee.isServer(message.from)) return;
          transfer.receive(message, (all) =>
            workers.crewOf(message.from).map('digest', all, totalBytes(all)),
          );
        },
      };
    },
  };
}
