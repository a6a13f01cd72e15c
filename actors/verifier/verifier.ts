import type { Crypto } from '../../protocol/crypto.js';
import { type JobInput, type JobName, type JobOutput, runJob } from './jobs.js';

/** Runs heavy cryptography, first come first served. Callers bound how many jobs they have out. */
export interface Verifier {
  /** How many jobs run at once. */
  readonly parallelism: number;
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
    run: async (name, input) => runJob(crypto, name, input),
    close: async () => {},
  };
}
