import { decodeBatch, type DistilledBatch, unsealBatch, withLayout } from '../../../protocol/batch.js';
import { EMPTY, hash, totalBytes } from '../../../protocol/bytes.js';
import type { Task } from '../../runtime/task.js';
import type { Crew } from '../../verifier/crew.js';

/** Each lasts as long as its bytes do. */
const opened = new WeakMap<Buffer, DistilledBatch>();

/** Gives the digests of sealed batches. Workers decode those that they hash, so that `openedBatch` need not. */
export function* openBatches(crew: Crew, all: readonly Buffer[]): Task<Buffer[]> {
  const bytes = totalBytes(all);
  if (crew.isShort(bytes)) return all.map((one) => hash(one));
  return (yield* crew.map('open', all, bytes)).map(({ digest, layout }, i) => {
    if (layout) opened.set(all[i], withLayout(unsealBatch(all[i])!.body, layout));
    return digest;
  });
}

export function isOpened(bytes: Buffer): boolean {
  return opened.has(bytes);
}

/** Undefined unless these are the sealed bytes of a well-formed batch. */
export function openedBatch(bytes: Buffer): DistilledBatch | undefined {
  return opened.get(bytes) ?? decodeBatch(unsealBatch(bytes)?.body ?? EMPTY);
}
