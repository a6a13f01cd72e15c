import type { DistilledBatch } from '../../../protocol/batch.js';
import { extendRuns, type Run } from '../../../protocol/outcomes.js';
import { HEAD_WORDS, TAIL_WORDS } from '../../../protocol/sift.js';
import type { Task } from '../../runtime/task.js';
import type { Crew } from '../../verifier/crew.js';
import { PagedTable } from './paged-table.js';

export const DEDUPLICATION_ROW_BYTES = 4 * (HEAD_WORDS + TAIL_WORDS);
/** Each range is judged from this many ids of each batch. */
const SAMPLES_PER_RANGE = 8;

/** The first id of each of some ranges that hold about as many of the batches' entries each. */
function splitIds(batches: readonly DistilledBatch[], ranges: number): number[] {
  if (ranges === 1) return [0];
  const longest = Math.max(...batches.map(({ entries }) => entries.ids.length));
  const stride = Math.ceil(longest / (ranges * SAMPLES_PER_RANGE));
  const samples: number[] = [];
  for (const { entries } of batches)
    for (let i = stride >> 1; i < entries.ids.length; i += stride) samples.push(entries.ids[i]);
  samples.sort((a, b) => a - b);
  return Array.from({ length: ranges }, (_, i) =>
    i === 0 ? 0 : samples[Math.floor((i * samples.length) / ranges)],
  );
}

/** Step 15's table: each client's last sequence number and last entry. */
export class Deduplication {
  private readonly heads = new PagedTable(4 * HEAD_WORDS);
  private readonly tails = new PagedTable(4 * TAIL_WORDS);

  /**
   * What becomes of the entries of consecutive batches, which are `bytes` long in all. As in the paper, ranges of
   * ids are taken in parallel. Nothing else may use the table until this ends.
   */
  *filter(batches: readonly DistilledBatch[], bytes: number, crew: Crew): Task<Run[][]> {
    const firstIds = splitIds(batches, crew.sharesOf(bytes));
    const table = { heads: this.heads.pages, tails: this.tails.pages };
    const ranges = firstIds.map((firstId, i) => ({
      ...table,
      batches,
      firstId,
      endId: firstIds[i + 1] ?? 2 ** 32,
    }));
    const byRange = yield* crew.map('sift', ranges, bytes);
    return batches.map((_, batch) => {
      const runs: Run[] = [];
      for (const range of byRange)
        for (const { end, fate, sequence } of range[batch]) extendRuns(runs, end, fate, sequence);
      return runs;
    });
  }

  reserve(clients: number): void {
    this.heads.reserve(clients);
    this.tails.reserve(clients);
  }

  /** Views of some rows, as a checkpoint's chunk holds them: all heads, then all tails. */
  parts(first: number, count: number): Buffer[] {
    return [this.heads.rows(first, count), this.tails.rows(first, count)];
  }
}
