import type { Store } from '../../storage/store.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import type { History } from '../server/state/history.js';
import { Sources } from '../sources.js';
import { type Across, type Linked, sendAcross, type SendAcross } from './messages.js';
import type { Visit } from './visit.js';

const MOST_PATIENCE_MS = 8000;
/** After everyone has been asked in vain. */
const PAUSE_MS = 500;
/** Readers wait meanwhile. A restart of the servers that hold the log fits in it. */
const GIVE_UP_MS = 60_000;

/** Copies the log below a newcomer's first checkpoint, newest first, so that readers find no gap at the change. */
export function heir(
  { chain, accounts, peers, predecessors }: Visit,
  {
    store,
    history,
    retentionBytes,
  }: { store: Pick<Store, 'flush'>; history: History; retentionBytes: number },
  onDone: () => void,
): Behaviour<Across<'past'> | Linked, SendAcross> {
  const { heritage } = history;
  return {
    name: 'heir',
    start(self) {
      const sources = new Sources(self, MOST_PATIENCE_MS);
      const linked = new Set<number>();
      /** Who was asked for the next height and when, and who has said that it is not kept. */
      const [askedAtMs, lacking] = [new Map<number, number>(), new Set<number>()];
      let awaited: { peer?: number; timer: Timer } | undefined;
      let grownAtMs = self.now();

      const nextHeight = (): number => heritage.span!.first - 1;
      const unasked = (): number[] => peers.filter((one) => linked.has(one) && !askedAtMs.has(one));
      const isLackedBy = (servers: readonly number[]): boolean =>
        3 * servers.filter((peer) => !lacking.has(peer)).length < servers.length;
      /** The predecessors' keys may have leaked, and their silence may be this server's own isolation. */
      const isHopeless = (): boolean =>
        unasked().length === 0 &&
        isLackedBy(chain.committee.indexes) &&
        (isLackedBy(predecessors) || self.now() - grownAtMs >= GIVE_UP_MS);
      const isOver = (): boolean =>
        !history.isInheriting(0) || heritage.span!.bytes >= retentionBytes || isHopeless();

      function askNext(): void {
        awaited?.timer.cancel();
        awaited = undefined;
        if (isOver()) {
          heritage.stopGrowing();
          self.log.info({ oldestHeight: history.extent.oldestHeight }, 'Took over the log from peers');
          return onDone();
        }
        const peer = sources.choose(unasked());
        const { patienceMs } = sources;
        const timer = self.after(peer === undefined ? PAUSE_MS : patienceMs, () => {
          if (peer === undefined) for (const table of [askedAtMs, lacking]) table.clear();
          else sources.failed(peer, patienceMs);
          askNext();
        });
        awaited = { peer, timer };
        if (peer === undefined) return;
        askedAtMs.set(peer, self.now());
        self.emit(sendAcross(peer, { type: 'askPast', height: nextHeight() }));
      }

      self.defer(askNext);
      return {
        linked({ peer }) {
          linked.add(peer);
          askedAtMs.delete(peer);
          if (awaited && awaited.peer === undefined) askNext();
        },
        past({ from, height, before, entries }) {
          const sinceMs = askedAtMs.get(from);
          if (!awaited || sinceMs === undefined || height !== nextHeight() || !history.isInheriting(0))
            return;
          if (
            entries.length === 0 ||
            !accounts.passes(from, 'wrong-download', () => heritage.prepend(before, entries))
          ) {
            lacking.add(from);
            sources.failed(from);
            if (from === awaited.peer) askNext();
            return;
          }
          sources.answered(from, self.now() - sinceMs, entries.length);
          awaited.timer.cancel();
          [awaited, grownAtMs] = [undefined, self.now()];
          askedAtMs.clear();
          lacking.clear();
          self.when(store.flush(), askNext);
        },
      };
    },
  };
}
