import { totalBytes } from '../../../protocol/bytes.js';
import { deliveredBatch, type DeliveredBatch, isDeliveredAsItIs } from '../../../protocol/delivered-batch.js';
import type { Entries } from '../../../protocol/entry.js';
import { invariant } from '../../../protocol/errors.js';
import { bitmapOf, refusalsOf, type Run } from '../../../protocol/outcomes.js';
import type { Task } from '../../runtime/task.js';
import type { Crew } from '../../verifier/crew.js';
import type { Deduplication } from '../state/deduplication.js';
import type { Filtered } from './batch-outcomes.js';
import { isOpened, openBatches, openedBatch } from './opening.js';

/** A batch that has been through deduplication, and waits for the application. */
export interface Sifted extends Filtered {
  readonly entries: Entries;
  readonly runs: Run[];
  /** Its delivered messages. */
  readonly columns: Pick<DeliveredBatch, 'clients' | 'offsets' | 'bytes'>;
}

/** The part of step 15 that grows with the batches. They must then be delivered next, in this order. */
export function* siftBatches(
  { deduplication, directory }: { deduplication: Deduplication; directory: { readonly size: number } },
  sealed: readonly Buffer[],
  crew: Crew,
): Task<Sifted[]> {
  const unopened = sealed.filter((bytes) => !isOpened(bytes));
  if (!crew.isShort(totalBytes(unopened))) yield* openBatches(crew, unopened);
  const batches = sealed.map((bytes) => {
    const batch = openedBatch(bytes);
    invariant(batch && batch.entries.ids.at(-1)! < directory.size, 'a witnessed batch is well formed');
    return batch;
  });

  const filtered = (yield* deduplication.filter(batches, totalBytes(sealed), crew)).map((runs, i) => ({
    entries: batches[i].entries,
    runs,
    skipped: bitmapOf(runs, (fate) => fate !== 'delivered'),
    refused: refusalsOf({ runs }),
  }));

  const packed = filtered.filter(({ entries, skipped }) => !isDeliveredAsItIs(entries, skipped));
  const items = packed.map(({ entries, skipped }) => ({ entries, skipped }));
  const unpacked = yield* crew.map('unpack', items, totalBytes(sealed));
  return filtered.map((one) => ({
    ...one,
    columns: unpacked[packed.indexOf(one)] ?? deliveredBatch(0, one.entries, one.skipped),
  }));
}
