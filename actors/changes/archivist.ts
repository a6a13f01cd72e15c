import { HASH_BYTES } from '../../protocol/bytes.js';
import type { PastEntry } from '../../protocol/change-wire.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Terms } from '../../protocol/membership.js';
import type { Store } from '../../storage/store.js';
import type { Behaviour } from '../runtime/actor.js';
import type { CheckpointsView } from '../server/state/checkpoints.js';
import type { HistoryView } from '../server/state/history.js';
import { type Across, sendAcross, type SendAcross } from './messages.js';

const PAGE_BYTES = 512 * 1024;
const FIRST_DIGEST = Buffer.alloc(HASH_BYTES);

export interface ArchivistNeeds {
  readonly epoch: number;
  readonly store: Pick<Store, 'flush'>;
  readonly history: HistoryView;
  readonly checkpoints: CheckpointsView;
  readonly isServing: () => boolean;
  /** Whether it is one of this epoch's servers, and has a state of this epoch. */
  readonly hasState: boolean;
  readonly canRun: (terms: Omit<Terms, 'servers'>) => boolean;
}

/** The heights up to `last` that make a page. The oldest kept one is left out, unless the digest before it is known. */
function pastUpTo(history: HistoryView, last: number): { before: Buffer; entries: PastEntry[] } {
  const { oldestHeight } = history.extent;
  const entries: PastEntry[] = [];
  const floor = Math.max(oldestHeight === 1 ? 0 : oldestHeight, last - LIMITS.logPageBatches);
  let height = last;
  for (let bytes = 0; last <= history.durableHeight && height > floor; height--) {
    const { skipped, outcome, size } = history.entryAt(height);
    bytes += size + skipped.length + (outcome?.length ?? 0);
    if (bytes > (entries.length === 0 ? LIMITS.frameBytes - PAGE_BYTES : PAGE_BYTES)) break;
    entries.unshift({ skipped, outcome, bytes: history.read(height).bytes });
  }
  return {
    before: entries.length === 0 || height === 0 ? FIRST_DIGEST : history.entryAt(height).log,
    entries,
  };
}

/** Gives servers of any epoch what they take over: checkpoints and the log. They call as guests, and pay as guests. */
export function archivist({
  epoch,
  store,
  history,
  checkpoints,
  isServing,
  hasState,
  canRun,
}: ArchivistNeeds): Behaviour<Across<'askSituation' | 'askPiece' | 'askPast'>, SendAcross> {
  return {
    name: 'archivist',
    start: (self) => ({
      askSituation(question) {
        const situation = {
          epoch,
          checkpoints: [...checkpoints.held],
          isServing: isServing(),
          isComplete: hasState && !history.isInheriting(0),
          canRun: canRun(question),
        };
        self.when(store.flush(), () =>
          self.emit(sendAcross(question.from, { type: 'situation', ...situation })),
        );
      },
      askPiece: ({ from, digest }) =>
        self.emit(sendAcross(from, { type: 'piece', digest, bytes: checkpoints.chunks.get(digest) ?? null })),
      askPast: ({ from, height }) =>
        self.emit(sendAcross(from, { type: 'past', height, ...pastUpTo(history, height) })),
    }),
  };
}
