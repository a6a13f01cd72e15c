import { type DistilledBatch, stragglerIndex, stragglerSequence } from '../../protocol/batch.js';
import { asBuffer, bitmapBytes, EMPTY, lowerBound, setBit } from '../../protocol/bytes.js';
import { KEY_PAGE_ROWS } from '../../protocol/key-sum.js';
import { LEAF_WORDS, leavesOf } from '../../protocol/leaves.js';
import { PagedTable } from '../directory/paged-table.js';

/** The lowest sequence number that the client may still use (2 words), and its last entry's leaf (7). */
const ROW_WORDS = 9;
export const DEDUPLICATION_ROW_BYTES = 4 * ROW_WORDS;
const WORD = 2 ** 32;

/** Bitmaps over a batch's entries, empty if no bit is set. */
export interface Filtered {
  /** Not delivered now: the refused entries, and those delivered before. */
  readonly skipped: Buffer;
  /** Stale, so they get no receipt. */
  readonly refused: Buffer;
}

let leafSpace = new Int32Array(0);

/** Step 15's table: each client's last sequence number and last entry. */
export class Deduplication {
  readonly table = new PagedTable(DEDUPLICATION_ROW_BYTES);
  /** While a checkpoint is written: the rows as they were before each later batch, oldest first. */
  private undo: { ids: Uint32Array; rows: Int32Array }[] | undefined;

  filter({ entries, sequence, stragglers }: DistilledBatch): Filtered {
    const { ids } = entries;
    if (leafSpace.length < ids.length * LEAF_WORDS) leafSpace = new Int32Array(ids.length * LEAF_WORDS);
    const leaves = leavesOf(entries, leafSpace);
    const pages = this.words();
    this.undo?.push({ ids, rows: this.gather(pages, ids) });

    const [skipped, refused] = [Buffer.alloc(bitmapBytes(ids.length)), Buffer.alloc(bitmapBytes(ids.length))];
    let [anySkipped, anyRefused] = [false, false];
    let [passed, nextStraggler] = [0, stragglerIndex(stragglers, 0)];
    for (let i = 0; i < ids.length; i++) {
      let used = sequence;
      if (i === nextStraggler) {
        used = stragglerSequence(stragglers, passed++);
        nextStraggler = stragglerIndex(stragglers, passed);
      }
      const page = pages[(ids[i] / KEY_PAGE_ROWS) | 0];
      const row = (ids[i] & (KEY_PAGE_ROWS - 1)) * ROW_WORDS;
      const leaf = i * LEAF_WORDS;
      const unused = (page[row] >>> 0) + page[row + 1] * WORD;
      let difference = 0;
      for (let w = 1; w < LEAF_WORDS; w++) difference |= page[row + 1 + w] ^ leaves[leaf + w];

      // A new client's row is zeros: it has no last entry, and 0 is a number that it may use.
      const isRepeat = difference === 0 && unused > 0;
      const isStale = used < unused;
      if (isRepeat || isStale) {
        setBit(skipped, i);
        anySkipped = true;
        if (!isRepeat) {
          setBit(refused, i);
          anyRefused = true;
        }
        continue;
      }
      page[row] = used + 1;
      page[row + 1] = (used + 1) / WORD;
      for (let w = 1; w < LEAF_WORDS; w++) page[row + 1 + w] = leaves[leaf + w];
    }
    return { skipped: anySkipped ? skipped : EMPTY, refused: anyRefused ? refused : EMPTY };
  }

  /** From now until `thaw`, `frozenChunk` shows the table as it is now. Nothing is copied up front. */
  freeze(): void {
    this.undo = [];
  }

  thaw(): void {
    this.undo = undefined;
  }

  frozenChunk(first: number, count: number): Buffer {
    const chunk = new Int32Array(count * ROW_WORDS);
    this.table.rows(first, count).copy(asBuffer(chunk));
    for (const { ids, rows } of this.undo!.toReversed()) {
      for (let i = lowerBound(ids, first); i < ids.length && ids[i] < first + count; i++) {
        for (let w = 0; w < ROW_WORDS; w++) chunk[(ids[i] - first) * ROW_WORDS + w] = rows[i * ROW_WORDS + w];
      }
    }
    return asBuffer(chunk);
  }

  private words(): Int32Array[] {
    return this.table.pages.map((page) => new Int32Array(page.buffer));
  }

  private gather(pages: Int32Array[], ids: Uint32Array): Int32Array {
    const rows = new Int32Array(ids.length * ROW_WORDS);
    for (let i = 0; i < ids.length; i++) {
      const page = pages[(ids[i] / KEY_PAGE_ROWS) | 0];
      const row = (ids[i] & (KEY_PAGE_ROWS - 1)) * ROW_WORDS;
      for (let w = 0; w < ROW_WORDS; w++) rows[i * ROW_WORDS + w] = page[row + w];
    }
    return rows;
  }
}
