import type { Crypto } from '../../protocol/crypto.js';
import { type JobInput, type JobName, type JobOutput, runJob } from './jobs.js';

/** Runs heavy work. Callers bound how many jobs they have out. */
export interface Verifier {
  /** How many jobs run at once. */
  readonly parallelism: number;
  /** Chores on fewer bytes than this are better done in place. */
  readonly shortPathBytes: number;
  /** Rejects if a worker dies, at work or not. */
  readonly died?: Promise<never>;
  /** `onCost` hears how long the job kept its worker, before the result comes. */
  run<N extends JobName>(
    name: N,
    input: JobInput<N>,
    onCost?: (costMs: number) => void,
  ): Promise<JobOutput<N>>;
  close(): Promise<void>;
}

/** Runs each job on the caller's thread. */
export function inlineVerifier(crypto: Crypto): Verifier {
  return {
    parallelism: 1,
    shortPathBytes: Infinity,
    run: async (name, input) => runJob(crypto, name, input),
    close: async () => {},
  };
}
