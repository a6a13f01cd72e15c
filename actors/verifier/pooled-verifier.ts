import { availableParallelism } from 'node:os';
// blst must be loaded on the main thread before any worker loads it.
import { realCrypto } from '../../protocol/crypto.js';
import { ChopChopError } from '../../protocol/errors.js';
import { kernelName } from '../../protocol/key-sum.js';
import { Thread } from '../../protocol/threads/thread.js';
import { isTiny, type Job, type JobOutput, type TimedOutput, timeJob } from './jobs.js';
import type { Verifier } from './verifier.js';

/** Each worker costs about 20 MB, so a large machine gets more only on request. */
const MOST_DEFAULT_WORKERS = 8;
/** Less than this is hashed or deduplicated in the time that a change of threads takes. */
const SHORT_PATH_BYTES = 64 * 1024;

type WorkerThread = Thread<Job, TimedOutput>;
type Start = (thread: WorkerThread) => void;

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
  const threads = Array.from(
    { length: workers },
    (): WorkerThread => new Thread('worker', new URL('./worker.js', import.meta.url)),
  );
  const idle = [...threads];
  // Chores are short and delivery waits for them, so they take turns with the checks instead of queueing behind them.
  const [chores, checks]: Start[][] = [[], []];
  let choresAhead = 0;

  function dispatch(): void {
    while (idle.length > 0 && chores.length + checks.length > 0) {
      const isChore = checks.length === 0 || (chores.length > 0 && choresAhead < 2 * workers);
      choresAhead = isChore ? choresAhead + 1 : 0;
      (isChore ? chores : checks).shift()!(idle.shift()!);
    }
  }

  function onWorker(job: Job): Promise<TimedOutput> {
    return new Promise((resolve, reject) => {
      (job.name === 'chores' ? chores : checks).push((thread) => {
        const free = (): void => void (idle.push(thread), dispatch());
        void thread.ask(job).then(resolve, reject).then(free);
      });
      dispatch();
    });
  }

  const died = Promise.race(threads.map((thread) => thread.died));
  died.catch(() => {});
  return {
    parallelism: workers,
    shortPathBytes: SHORT_PATH_BYTES,
    died,
    async run(name, input, onCost) {
      const job = { name, input };
      const { output, costMs } = isTiny(name, input) ? timeJob(realCrypto, job) : await onWorker(job);
      onCost?.(costMs);
      return output as JobOutput<typeof name>;
    },
    close: async () => void (await Promise.all(threads.map((thread) => thread.close()))),
  };
}
