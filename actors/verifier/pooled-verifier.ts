import { availableParallelism } from 'node:os';
import { Piscina } from 'piscina';
// blst must be loaded on the main thread before any worker loads it.
import '../../protocol/crypto.js';
import { ChopChopError } from '../../protocol/errors.js';
import { kernelName } from '../../protocol/key-sum.js';
import { handedOver, isTiny, reviveBuffers } from './jobs.js';
import type { Verifier } from './verifier.js';

import { workerFlags } from './worker-flags.js';
import work from './worker.js';

/** Each worker costs about 30 MB, so a large machine gets more only on request. */
const MOST_DEFAULT_WORKERS = 8;

/** Runs jobs on worker threads: by default one for each core that the main thread leaves. */
export function pooledVerifier(
  workers: number = Math.max(1, Math.min(MOST_DEFAULT_WORKERS, availableParallelism() - 1)),
): Verifier {
  if (!Number.isInteger(workers) || workers < 1) {
    throw new ChopChopError(
      'BAD_INPUT',
      `The number of workers must be a whole number from 1, not ${workers}.`,
    );
  }
  // If the kernel is missing, only the main thread says so.
  kernelName();
  const pool = new Piscina({
    filename: new URL('./worker.js', import.meta.url).href,
    minThreads: workers,
    maxThreads: workers,
    execArgv: workerFlags(),
    recordTiming: false,
  });
  return {
    parallelism: workers,
    async run(name, input, onCost) {
      const { output, costMs } = isTiny(name, input)
        ? work({ name, input })
        : await pool.run({ name, input }, { transferList: handedOver(name, input) });
      onCost?.(costMs);
      return reviveBuffers(output);
    },
    close: () => pool.destroy(),
  };
}
