import { sliceStragglers, stragglerCount, stragglerIndex, unsealBatch } from '../../../protocol/batch.js';
import { sliceEntries } from '../../../protocol/entry.js';
import { type SignUp, signUpsFormat } from '../../../protocol/sign-up.js';
import { NO_ROOT } from '../../../protocol/witness.js';
import {
  type BatchVerdict,
  type JobInput,
  SIGN_UPS_PER_JOB,
  type StragglerSlice,
} from '../../verifier/jobs.js';
import type { Verifier } from '../../verifier/verifier.js';
import type { DirectoryView } from '../state/directory.js';
import { openedBatch } from './opening.js';

/** Stragglers are checked in slices, so that one undistilled batch cannot hold up the others. */
const SLICE_SIGNATURES = 128;

export interface BatchCheck {
  readonly clusterId: Buffer;
  readonly directory: DirectoryView;
  readonly verifier: Pick<Verifier, 'run'>;
  /** How many jobs this batch may have out at once. */
  readonly width: number;
}

function* stragglerSlices({ clusterId, directory }: BatchCheck, bytes: Buffer): Generator<StragglerSlice> {
  const { entries, stragglers: all } = openedBatch(bytes)!;
  for (let first = 0; first < stragglerCount(all); first += SLICE_SIGNATURES) {
    const stragglers = sliceStragglers(all, first, first + SLICE_SIGNATURES);
    const firstIndex = stragglerIndex(stragglers, 0) & ~7;
    const slice = sliceEntries(
      entries,
      firstIndex,
      stragglerIndex(stragglers, stragglerCount(stragglers) - 1) + 1,
    );
    const payloads = entries.payloads.subarray(slice.offsets[0], slice.offsets.at(-1));
    const signingKeys = directory.signingKeys.pages;
    yield { clusterId, signingKeys, stragglers, firstIndex, entries: { ...slice, payloads } };
  }
}

function* signUpSlices(clusterId: Buffer, signUps: readonly SignUp[]): Generator<JobInput<'signUps'>> {
  for (let first = 0; first < signUps.length; first += SIGN_UPS_PER_JOB) {
    yield { clusterId, body: signUpsFormat.encode(signUps.slice(first, first + SIGN_UPS_PER_JOB)) };
  }
}

async function allHold<N extends 'stragglers' | 'signUps'>(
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
  return (await allHold(check, 'stragglers', stragglerSlices(check, bytes)))
    ? result
    : { verdict: 'invalid' };
}
