import type { Behaviour } from '../../../actors/runtime/actor.js';
import { packSignatures } from '../../../actors/verifier/jobs.js';
import type { Verifier } from '../../../actors/verifier/verifier.js';
import type { Population } from '../../population.js';
import { signaturesIn, walkMessages } from './client-messages.js';
import { type Batch, batchFormat, type Bundles, MOST_BATCHES } from './messages.js';

/** Some tens of milliseconds, so that several threads share a batch. */
const SIGNATURES_PER_JOB = 512;

/** What a worker needs to check signatures. */
export interface Signing {
  readonly verifier: Verifier;
  readonly directory: Pick<Population, 'signingKeyOf'>;
}

/**
 * Checks every message that comes to this server, once: in its clients' bundles, and in other workers' batches.
 * Without `signing` it checks only their lengths.
 */
export function authenticator(
  signing?: Signing,
): Behaviour<Bundles<'sealed'> | Batch<'examine'>, Bundles<'admitted'> | Batch<'sound'> | Batch<'unsound'>> {
  return {
    name: 'authenticator',
    start(self) {
      let ownUnderWay = 0;

      async function isSound(messages: Buffer | undefined): Promise<boolean> {
        if (!messages || !signing) return !!messages && walkMessages(messages) !== undefined;
        const all = signaturesIn(messages, signing.directory);
        if (!all) return false;
        self.metrics.count('signatures_checked', all.length);
        const jobs = Array.from({ length: Math.ceil(all.length / SIGNATURES_PER_JOB) }, (_, i) =>
          signing.verifier.run(
            'signatures',
            packSignatures(all.slice(i * SIGNATURES_PER_JOB, (i + 1) * SIGNATURES_PER_JOB)),
          ),
        );
        return (await Promise.all(jobs)).every(({ bad }) => bad.length === 0);
      }

      return {
        sealed({ bundles }) {
          if (ownUnderWay >= MOST_BATCHES) return self.metrics.refuse('batch-busy');
          ownUnderWay++;
          self.when(Promise.all(bundles.map(({ messages }) => isSound(messages))), (verdicts) => {
            ownUnderWay--;
            // A forgery costs its own bundle, and not the batch.
            if (verdicts.includes(true))
              self.emit({ type: 'admitted', bundles: bundles.filter((_, i) => verdicts[i]) });
          });
        },
        examine(examined) {
          self.when(isSound(batchFormat.decode(examined.batch)?.messages), (holds) =>
            self.emit({ ...examined, type: holds ? 'sound' : 'unsound' }),
          );
        },
      };
    },
  };
}
