import {
  decodeBatch,
  stragglerCount,
  stragglerIndex,
  stragglerSequence,
  stragglerSignature,
} from '../../protocol/batch.js';
import { entryAt } from '../../protocol/entry.js';
import { submissionStatement } from '../../protocol/statements.js';
import type { Directory } from '../directory/directory.js';
import { type BatchVerdict, packSignatures, type SignatureSet } from '../verifier/jobs.js';
import type { Verifier } from '../verifier/verifier.js';

/** Stragglers are checked in slices, so that one undistilled batch cannot hold up the others. */
const SLICE_SIGNATURES = 512;

export interface BatchCheck {
  readonly clusterId: Buffer;
  readonly directory: Directory;
  readonly verifier: Verifier;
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

/** Whether every entry of a batch is signed by its client, one way or the other. */
export async function checkBatch(check: BatchCheck, bytes: Buffer, body: Buffer): Promise<BatchVerdict> {
  const { clusterId, directory, verifier, width } = check;
  const { size: clients, multiKeys } = directory;
  const result = await verifier.run('batch', { clusterId, bytes, clients, multiKeys: multiKeys.pages });
  if (result.verdict !== 'sound' || result.stragglers === 0) return result;

  const slices = stragglerSlices(check, body);
  const allHold = async (): Promise<boolean> => {
    // Leaving the loop closes the generator, which ends the other loops too.
    for (const slice of slices) if ((await verifier.run('signatures', slice)).bad.length > 0) return false;
    return true;
  };
  const holds = await Promise.all(Array.from({ length: width }, allHold));
  return holds.includes(false) ? { verdict: 'invalid' } : result;
}
