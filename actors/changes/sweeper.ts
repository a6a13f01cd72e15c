import type { Store } from '../../storage/store.js';
import type { Behaviour } from '../runtime/actor.js';
import { perform, type Task } from '../runtime/task.js';
import type { Heritage } from '../server/state/heritage.js';
import { leftoverKeys } from '../server/support/epoch-ordering.js';

const REMOVALS_PER_FLUSH = 256;

/** Frees what earlier epochs have left in the store, a little at a time. */
export function sweeper(
  store: Store,
  epoch: number,
  heritage: Pick<Heritage, 'removeLeftover'>,
): Behaviour<never, never> {
  function* sweep(): Task {
    for (let removed = 1; removed > 0; yield store.flush()) {
      const keys = leftoverKeys(store, epoch, REMOVALS_PER_FLUSH);
      for (const key of keys) store.remove(key);
      for (removed = keys.length; removed < REMOVALS_PER_FLUSH && heritage.removeLeftover();) removed++;
    }
  }
  return { name: 'sweeper', start: (self) => (perform(self, sweep()), {}) };
}
