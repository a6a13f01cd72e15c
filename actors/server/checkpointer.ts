import type { Behaviour } from '../runtime/actor.js';
import type { ServerNeeds } from './context.js';
import type { Captured, Checkpointed } from './messages.js';

/** Bounds the chunks that wait in memory for the disk. */
const CHUNKS_PER_FLUSH = 16;

/** Writes a checkpoint one chunk a turn, so that delivery goes on meanwhile. */
export function checkpointer({ store }: ServerNeeds<'store'>): Behaviour<Captured, Checkpointed> {
  return {
    name: 'checkpointer',
    start: (self) => ({
      captured({ steps }) {
        const startedMs = self.now();
        let written = 0;
        const finish = (): void => {
          self.metrics.count('checkpoints_written');
          self.metrics.time('checkpoint', self.now() - startedMs);
          self.emit({ type: 'checkpointed' });
        };
        const write = (): void => {
          if (steps.next().done) self.when(store.flush(), finish);
          else if (++written % CHUNKS_PER_FLUSH === 0) self.when(store.flush(), write);
          else self.defer(write);
        };
        write();
      },
    }),
  };
}
