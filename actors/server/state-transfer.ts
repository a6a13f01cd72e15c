import { hex } from '../../protocol/bytes.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import { perform, type Task } from '../runtime/task.js';
import { totalBytes } from '../verifier/crew.js';
import type { ServerNeeds } from './context.js';
import type { Checkpointed, Stable, Transferred } from './messages.js';
import { type CheckpointId, chunksOf } from './support/manifest.js';
import { serving } from './support/serving.js';
import { Downloads } from './state/downloads.js';

const TICK_MS = 1000;
/** Logs leave no gap in this server's own, so they get this long even if few peers claim to have pruned. */
const LOG_PATIENCE_TICKS = 20;
/** A transfer that stands still for this long starts over with the newest checkpoint. */
const TRANSFER_PATIENCE_TICKS = 3;
const CHUNKS_AT_ONCE = 8;

type In = FromPeer<'progress' | 'askChunk' | 'chunk'> | Checkpointed;

interface Transfer {
  readonly checkpoint: CheckpointId;
  readonly sources: readonly number[];
  /** Undefined until the manifest is here. */
  missing?: Buffer[];
  idleTicks: number;
}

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
      const downloads = new Downloads(self, accounts, (server, digest) =>
        self.emit(send(server, { type: 'askChunk', digest })),
      );
      const serve = serving(
        self,
        (digest) => chunks.fetch(digest),
        (to, digest, bytes) => self.emit(send(to, { type: 'chunk', digest, bytes })),
      );
      const reports = new Map<number, FromPeer<'progress'>>();
      let transfer: Transfer | undefined;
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

      /** The newest checkpoint ahead that f+1 peers, and so a correct one, have. */
      function provenCheckpoint(): Transfer | undefined {
        const offers = new Map<string, { checkpoint: CheckpointId; sources: Set<number> }>();
        for (const [server, report] of reports) {
          for (const checkpoint of report.checkpoints.filter(({ index }) => index > ledger.index)) {
            const key = `${checkpoint.index}/${hex(checkpoint.digest)}`;
            offers.set(key, {
              checkpoint,
              sources: (offers.get(key)?.sources ?? new Set<number>()).add(server),
            });
          }
        }
        const proven = [...offers.values()].filter(({ sources }) => sources.size >= committee.plurality);
        const [newest] = proven.sort((a, b) => b.checkpoint.index - a.checkpoint.index);
        return newest && { checkpoint: newest.checkpoint, sources: [...newest.sources], idleTicks: 0 };
      }

      function fetchMore(): void {
        if (!transfer) return;
        const { checkpoint, sources } = transfer;
        if (!transfer.missing) {
          if (!chunks.has(checkpoint.digest)) return downloads.want(checkpoint.digest, sources);
          transfer.missing = chunksOf(chunks.manifest(checkpoint));
          pins.incoming = [checkpoint.digest, ...transfer.missing];
        }
        while (downloads.size < CHUNKS_AT_ONCE && transfer.missing.length > 0) {
          const digest = transfer.missing.pop()!;
          if (!chunks.has(digest)) downloads.want(digest, sources);
        }
        if (downloads.size === 0) self.emit({ type: 'transferred', checkpoint });
      }

      function switchTo(next: Transfer | undefined): void {
        downloads.clear();
        transfer = next;
        pins.incoming = next ? [next.checkpoint.digest] : [];
        fetchMore();
      }

      self.every(TICK_MS, () => {
        announce();
        const progress = ledger.index + ledger.position;
        [lastProgress, stalledTicks] = [progress, progress === lastProgress ? stalledTicks + 1 : 0];
        if (transfer && transfer.checkpoint.index <= ledger.index) return switchTo(undefined);
        if (transfer && ++transfer.idleTicks < TRANSFER_PATIENCE_TICKS) return;
        // A faulty server can keep a trickle of old decisions coming, so progress is no reason to wait.
        const heldIndex = Math.max(ledger.index, history.record(history.extent.position)?.index ?? 0);
        const pruned = [...reports.values()].filter(({ prunedIndex }) => prunedIndex > heldIndex).length;
        if (pruned < committee.plurality && stalledTicks < LOG_PATIENCE_TICKS) return;
        const proven = provenCheckpoint();
        if (proven && transfer?.checkpoint.digest.equals(proven.checkpoint.digest) && downloads.size > 0) {
          // Only more sources are worth a restart; otherwise slow ones keep their growing timeouts.
          if (proven.sources.length <= transfer.sources.length) return;
        }
        switchTo(proven);
      });

      return {
        checkpointed: announce,
        progress(report) {
          if (committee.isServer(report.from)) reports.set(report.from, report);
        },
        askChunk({ from, digest }) {
          if (committee.isServer(from)) serve(from, digest);
        },
        chunk({ from, digest, bytes }) {
          if (!committee.isServer(from)) return;
          const digestsOf = (all: Buffer[]): Task<Buffer[]> =>
            workers.crewOf(from).map('digest', all, totalBytes(all));
          perform(self, downloads.receive(from, digest, bytes, digestsOf), (chunk) => {
            if (!chunk || !transfer) return;
            pins.receive(chunk, digest);
            transfer.idleTicks = 0;
            self.when(store.flush(), fetchMore);
          });
        },
      };
    },
  };
}
