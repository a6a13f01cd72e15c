import { realCrypto } from '../../protocol/crypto.js';
import { type JobInput, type JobName, type JobOutput, reviveBuffers, runJob } from './jobs.js';

export default function work<N extends JobName>({
  name,
  input,
}: {
  name: N;
  input: JobInput<N>;
}): { output: JobOutput<N>; costMs: number } {
  const startMs = performance.now();
  const output = runJob(realCrypto, name, reviveBuffers(input));
  return { output, costMs: performance.now() - startMs };
}
