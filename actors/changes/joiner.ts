import { lineageOf, type Membership } from '../../protocol/membership.js';
import type { Store } from '../../storage/store.js';
import type { Behaviour } from '../runtime/actor.js';
import type { Archive } from '../server/state/recovery.js';
import { provenOffer, Transfer } from '../server/state/transfer.js';
import type { CheckpointId } from '../server/support/manifest.js';
import { inPlace } from '../verifier/crew.js';
import { type Across, type Linked, sendAcross, type SendAcross } from './messages.js';
import { pollSituations, type Visit } from './visit.js';

/** The checkpoint with which the current epoch began. The first began with none. */
function openingCheckpoint(membership: Membership): CheckpointId | undefined {
  const handover = lineageOf(membership).handovers.at(-1);
  return handover && { index: handover.index, digest: handover.checkpoint };
}

/** Whether a server can go on from its latest checkpoint. A server's own last of the epoch before may be a false one. */
export function hasStateFor(membership: Membership, latest: CheckpointId | undefined): boolean {
  const opening = openingCheckpoint(membership);
  return !opening || (!!latest && (latest.index > opening.index || latest.digest.equals(opening.digest)));
}

/** Fetches the checkpoint that the handover certifies, or a later one that f+1 of the epoch's servers hold. */
export function joiner(
  visit: Visit,
  store: Store,
  { checkpoints, pins, history }: Archive,
  onJoined: () => void,
): Behaviour<Across<'situation' | 'piece'> | Linked, SendAcross> {
  const { chain, accounts, peers } = visit;
  const [{ committee }, opening, { chunks }] = [chain, openingCheckpoint(chain.membership)!, checkpoints];
  return {
    name: 'joiner',
    start(self) {
      const reports = new Map<number, Across<'situation'>>();
      let isDone = false;

      function adopt(checkpoint: CheckpointId): void {
        if (isDone) return;
        isDone = true;
        const manifest = chunks.manifest(checkpoint);
        checkpoints.commit(checkpoint);
        if (manifest.position > history.extent.position) history.heritage.begin(manifest);
        history.jump(manifest);
        self.log.info({ height: manifest.height }, 'Took over a checkpoint from peers');
        self.metrics.count('checkpoints_transferred');
        self.when(store.flush(), onJoined);
      }

      const transfer = new Transfer(self, {
        store,
        chunks,
        pins,
        accounts,
        ask: (server, digest) => self.emit(sendAcross(server, { type: 'askPiece', digest })),
        onComplete: adopt,
      });
      const ask = pollSituations(self, visit);

      return {
        linked: ({ peer }) => ask([peer]),
        situation(report) {
          reports.set(report.from, report);
          if (isDone) return;
          const ofMembers = [...reports].filter(([peer]) => committee.isServer(peer));
          const sources = peers.filter((peer) =>
            reports.get(peer)?.checkpoints.some(({ digest }) => digest.equals(opening.digest)),
          );
          const certified = sources.length > 0 ? { checkpoint: opening, sources } : undefined;
          if (!transfer.isMoving)
            transfer.switchTo(provenOffer(ofMembers, opening.index, committee.plurality) ?? certified);
          // The first holder may be a faulty one, so each further one counts at once.
          else if (certified && transfer.checkpoint === opening) transfer.switchTo(certified);
        },
        piece: (message) => transfer.receive(message, (all) => inPlace.map('digest', all, 0)),
      };
    },
  };
}
