import type { Observable } from 'rxjs';
import { type HistoryView, openLoggedBatch } from '../../actors/server/state/history.js';
import type { Clock } from '../../protocol/clock.js';
import type { DeliveredBatch } from '../../protocol/delivered-batch.js';
import { damaged } from '../../storage/store.js';
import type { Life } from '../life.js';
import { badInput } from '../text.js';

/** What a server takes over from its peers comes unannounced. */
const LOOK_AGAIN_MS = 200;

interface LogSource {
  /** Each term has its own. */
  readonly history: () => HistoryView;
  readonly delivered$: Observable<unknown>;
  readonly life: Pick<Life, 'isEnding'>;
  readonly clock: Clock;
}

function nextLook({ delivered$, clock }: LogSource, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      cancel();
      subscription.unsubscribe();
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const cancel = clock.after(LOOK_AGAIN_MS, wake);
    const subscription = delivered$.subscribe({ next: wake, complete: wake });
    signal?.addEventListener('abort', wake);
  });
}

/** A server's log from its own disk, at the reader's pace. */
export async function* readDeliveries(
  source: LogSource,
  fromHeight = source.history().extent.oldestHeight,
  signal?: AbortSignal,
): AsyncGenerator<DeliveredBatch> {
  if (!Number.isSafeInteger(fromHeight) || fromHeight < 1)
    throw badInput(`Heights count from 1, so ${fromHeight} is not one.`);
  for (let height = fromHeight; !source.life.isEnding && !signal?.aborted;) {
    const history = source.history();
    const isToCome = height > history.durableHeight && height >= history.extent.oldestHeight;
    if (isToCome || history.isInheriting(height)) {
      await nextLook(source, signal);
      continue;
    }
    const batch = openLoggedBatch(height, history.read(height));
    if (!batch) throw damaged(`batch at height ${height}`);
    height++;
    yield batch;
    // A fast reader of a long log must not keep the server from its work.
    await new Promise(setImmediate);
  }
}
