import { type DistilledBatch, stragglerIndex, stragglerSequence } from '../../protocol/batch.js';
import { asBuffer, bitmapBytes, EMPTY, lowerBound, setBit } from '../../protocol/bytes.js';
import { KEY_PAGE_ROWS } from '../../protocol/key-sum.js';
import { LEAF_WORDS, passingLeavesOf } from '../../protocol/leaves.js';
import { PagedTable } from '../directory/paged-table.js';

/** The lowest sequence number that the client may still use (2 words), and its last entry's leaf (7). */
const ROW_WORDS = 9;
export const DEDUPLICATION_ROW_BYTES = 4 * ROW_WORDS;
const WORD = 2 ** 32;
const ROW_MASK = KEY_PAGE_ROWS - 1;

/** Bitmaps over a batch's entries, empty if no bit is set. */
export interface Filtered {
  /** Not delivered now: the refused entries, and those delivered before. */
  readonly skipped: Buffer;
  /** Stale, so they get no receipt. */
  readonly refused: Buffer;
}

/** Rows are fetched this many at a time, and are still in the nearest cache when they are used. */
const BLOCK_ENTRIES = 128;

/** Keeps the compiler from dropping reads that are made only to warm the cache. */
const warmed = new Int32Array(1);

/** A loop this tight lets the processor wait for many rows at once, where `sift` would wait for each. */
function warm(page: Int32Array, ids: Int32Array, start: number, end: number): void {
  let seen = 0;
  for (let i = start; i < end; i++) {
    const row = (ids[i] & ROW_MASK) * ROW_WORDS;
    seen ^= page[row] ^ page[row + ROW_WORDS - 1];
  }
  warmed[0] = seen;
}

/** The rule of step 15, for entries under one sequence number whose rows lie in one page. */
function sift(
  page: Int32Array,
  leaves: Int32Array,
  start: number,
  end: number,
  sequence: number,
  { skipped, refused }: Filtered,
): void {
  const low = (sequence + 1) | 0;
  const high = ((sequence + 1) / WORD) | 0;
  for (let i = start; i < end; i++) {
    const leaf = i * LEAF_WORDS;
    const row = (leaves[leaf] & ROW_MASK) * ROW_WORDS;
    let same = 1;
    while (same < LEAF_WORDS && page[row + 1 + same] === leaves[leaf + same]) same++;
    // A new client's row is zeros: it has no last entry, and 0 is a number that it may use.
    const isRepeat = same === LEAF_WORDS && (page[row] | page[row + 1]) !== 0;
    const isStale = high === page[row + 1] ? low >>> 0 <= page[row] >>> 0 : high < page[row + 1];
    if (isRepeat || isStale) {
      setBit(skipped, i);
      if (!isRepeat) setBit(refused, i);
      continue;
    }
    page[row] = low;
    page[row + 1] = high;
    page[row + 2] = leaves[leaf + 1];
    page[row + 3] = leaves[leaf + 2];
    page[row + 4] = leaves[leaf + 3];
    page[row + 5] = leaves[leaf + 4];
    page[row + 6] = leaves[leaf + 5];
    page[row + 7] = leaves[leaf + 6];
    page[row + 8] = leaves[leaf + 7];
  }
}

/** Step 15's table: each client's last sequence number and last entry. */
export class Deduplication {
  readonly table = new PagedTable(DEDUPLICATION_ROW_BYTES);
  /** While a checkpoint is written: the rows as they were before each later batch, oldest first. */
  private undo: { ids: Uint32Array; rows: Int32Array }[] | undefined;

  filter({ entries, sequence, stragglers }: DistilledBatch): Filtered {
    const { ids } = entries;
    const leaves = passingLeavesOf(entries);
    const pages = this.words();
    this.undo?.push({ ids, rows: this.gather(pages, ids) });

    const signedIds = new Int32Array(ids.buffer, ids.byteOffset, ids.length);
    const none = Buffer.alloc(bitmapBytes(ids.length));
    const filtered = { skipped: Buffer.from(none), refused: Buffer.from(none) };
    for (let start = 0, end, passed = 0; start < ids.length; start = end) {
      const page = Math.floor(ids[start] / KEY_PAGE_ROWS);
      const straggler = stragglerIndex(stragglers, passed);
      if (straggler === start) {
        sift(
          pages[page],
          leaves,
          start,
          (end = start + 1),
          stragglerSequence(stragglers, passed++),
          filtered,
        );
        continue;
      }
      end = Math.min(start + BLOCK_ENTRIES, straggler < 0 ? ids.length : straggler);
      while (ids[end - 1] >= (page + 1) * KEY_PAGE_ROWS) end--;
      warm(pages[page], signedIds, start, end);
      sift(pages[page], leaves, start, end, sequence, filtered);
    }
    const orEmpty = (bitmap: Buffer): Buffer => (bitmap.equals(none) ? EMPTY : bitmap);
    return { skipped: orEmpty(filtered.skipped), refused: orEmpty(filtered.refused) };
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
      const row = (ids[i] & ROW_MASK) * ROW_WORDS;
      for (let w = 0; w < ROW_WORDS; w++) rows[i * ROW_WORDS + w] = page[row + w];
    }
    return rows;
  }
}
