import type { Behaviour, Timer } from '../../../actors/runtime/actor.js';
import { BATCH_BYTES, type Bundles, type Heard, MOST_BUNDLES } from './messages.js';

/** A batch that is not full leaves after this long. */
const FILL_MS = 100;

/** Gathers what clients send to this worker into batches. */
export function batchMaker(): Behaviour<Heard<'bundle'>, Bundles<'sealed'>> {
  return {
    name: 'batch-maker',
    start(self) {
      const bundles: Heard<'bundle'>[] = [];
      let bytes = 0;
      let timer: Timer | undefined;

      function seal(): void {
        timer?.cancel();
        [timer, bytes] = [undefined, 0];
        self.emit({ type: 'sealed', bundles: bundles.splice(0) });
      }

      return {
        bundle(bundle) {
          const { length } = bundle.messages;
          if (bytes + length > BATCH_BYTES) seal();
          bundles.push(bundle);
          bytes += length;
          // It is full once another bundle like this would not fit.
          if (bytes + length > BATCH_BYTES || bundles.length === MOST_BUNDLES) seal();
          else timer ??= self.after(FILL_MS, seal);
        },
      };
    },
  };
}
