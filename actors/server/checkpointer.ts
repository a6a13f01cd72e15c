import type { Behaviour } from '../runtime/actor.js';
import { perform } from '../runtime/task.js';
import type { ServerNeeds } from './context.js';
import type { Captured, Checkpointed } from './messages.js';

/** Writes a checkpoint a few chunks at a time, so that delivery goes on meanwhile. */
export function checkpointer({ store }: ServerNeeds<'store'>): Behaviour<Captured, Checkpointed> {
  return {
    name: 'checkpointer',
    start: (self) => ({
      captured({ steps }) {
        const startedMs = self.now();
        const finish = (): void => {
          self.metrics.count('checkpoints_written');
          self.metrics.time('checkpoint', self.now() - startedMs);
          self.emit({ type: 'checkpointed' });
        };
        perform(self, steps, () => self.when(store.flush(), finish));
      },
    }),
  };
}
