import {
  decodeBatch,
  stragglerCount,
  stragglerIndex,
  stragglerSequence,
  stragglerSignature,
  unsealBatch,
} from '../../../protocol/batch.js';
import { entryAt } from '../../../protocol/entry.js';
import { type SignUp, signUpsFormat } from '../../../protocol/sign-up.js';
import { submissionStatement } from '../../../protocol/statements.js';
import { NO_ROOT } from '../../../protocol/witness.js';
import {
  type BatchVerdict,
  type JobInput,
  packSignatures,
  SIGN_UPS_PER_JOB,
  type SignatureSet,
} from '../../verifier/jobs.js';
import type { Verifier } from '../../verifier/verifier.js';
import type { DirectoryView } from '../state/directory.js';

/** Stragglers are checked in slices, so that one undistilled batch cannot hold up the others. */
const SLICE_SIGNATURES = 128;

export interface BatchCheck {
  readonly clusterId: Buffer;
  readonly directory: DirectoryView;
  readonly verifier: Pick<Verifier, 'run'>;
  /** How many jobs this batch may have out at once. */
  readonly width: number;
}

function* stragglerSlices({ clusterId, directory }: BatchCheck, body: Buffer): Generator<SignatureSet> {
  const { entries, stragglers } = decodeBatch(body)!;
  const count = stragglerCount(stragglers);
  for (let first = 0; first < count; first += SLICE_SIGNATURES) {
    const signed = Array.from({ length: Math.min(SLICE_SIGNATURES, count - first) }, (_, i) => {
      const index = stragglerIndex(stragglers, first + i);
      const [id, sequence] = [entries.ids[index], stragglerSequence(stragglers, first + i)];
      return {
        signingKey: directory.signingKeys.rows(id),
        signature: stragglerSignature(stragglers, first + i),
        statement: submissionStatement(clusterId, id, sequence, entryAt(entries, index)),
      };
    });
    yield packSignatures(signed);
  }
}

function* signUpSlices(clusterId: Buffer, signUps: readonly SignUp[]): Generator<JobInput<'signUps'>> {
  for (let first = 0; first < signUps.length; first += SIGN_UPS_PER_JOB) {
    yield { clusterId, body: signUpsFormat.encode(signUps.slice(first, first + SIGN_UPS_PER_JOB)) };
  }
}

async function allHold<N extends 'signatures' | 'signUps'>(
  { verifier, width }: BatchCheck,
  job: N,
  slices: Generator<JobInput<N>>,
): Promise<boolean> {
  const checkSome = async (): Promise<boolean> => {
    // Leaving the loop closes the generator, which ends the other loops too.
    for (const slice of slices) if ((await verifier.run(job, slice)).bad.length > 0) return false;
    return true;
  };
  return !(await Promise.all(Array.from({ length: width }, checkSome))).includes(false);
}

/** Whether every entry of a batch is signed by its client, one way or the other. */
export async function checkBatch(check: BatchCheck, bytes: Buffer, body: Buffer): Promise<BatchVerdict> {
  const { clusterId, directory, verifier } = check;
  if (unsealBatch(bytes)?.kind === 'signUps') {
    const signUps = signUpsFormat.decode(body) ?? [];
    const holds = signUps.length > 0 && (await allHold(check, 'signUps', signUpSlices(clusterId, signUps)));
    return holds ? { verdict: 'sound', root: NO_ROOT, stragglers: 0 } : { verdict: 'invalid' };
  }
  const { size: clients, multiKeys } = directory;
  const result = await verifier.run('batch', { clusterId, bytes, clients, multiKeys: multiKeys.pages });
  if (result.verdict !== 'sound' || result.stragglers === 0) return result;
  return (await allHold(check, 'signatures', stragglerSlices(check, body))) ? result : { verdict: 'invalid' };
}
