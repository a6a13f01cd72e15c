import { submissionStatement } from '../../../protocol/statements.js';
import { packSignatures } from '../../verifier/jobs.js';
import type { Verifier } from '../../verifier/verifier.js';
import type { Submission } from '../messages.js';

/** Large enough to hide the cost of crossing threads, small enough not to delay a reduction for long. */
const SIGNATURES_PER_JOB = 256;

/** The submissions whose Ed25519 signatures a server would refuse. */
export async function findForged(
  verifier: Pick<Verifier, 'run' | 'parallelism'>,
  clusterId: Buffer,
  submissions: readonly Submission[],
): Promise<Submission[]> {
  const forged: Submission[] = [];
  let taken = 0;
  async function checkSome(): Promise<void> {
    while (taken < submissions.length) {
      const slice = submissions.slice(taken, (taken += SIGNATURES_PER_JOB));
      const signed = slice.map(({ caller, sequence, entry, signature }) => ({
        signingKey: caller.signingKey,
        signature,
        statement: submissionStatement(clusterId, caller.id, sequence, entry),
      }));
      for (const i of (await verifier.run('signatures', packSignatures(signed))).bad) forged.push(slice[i]);
    }
  }
  await Promise.all(Array.from({ length: verifier.parallelism }, checkSome));
  return forged;
}
