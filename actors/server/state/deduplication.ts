import { type DistilledBatch, stragglerIndex, stragglerSequence } from '../../../protocol/batch.js';
import { bitmapBytes, EMPTY, lowerBound, setBit } from '../../../protocol/bytes.js';
import { sliceEntries } from '../../../protocol/entry.js';
import { KEY_PAGE_ROWS } from '../../../protocol/key-sum.js';
import { LEAF_WORDS, LENGTH_MASK, passingLeavesOf } from '../../../protocol/leaves.js';
import { UndoTable } from './undo-table.js';

/**
 * A client's head: the lowest sequence number that it may still use, its last leaf's tag in the top byte of
 * that number's second word, and the first two words of the leaf's body. So a short message costs one miss.
 */
const HEAD_WORDS = 4;
const HEAD_BODY_BYTES = 8;
/** The rest of the leaf, which counts only if the tag says that the body is longer. */
const TAIL_WORDS = 5;
export const DEDUPLICATION_ROW_BYTES = 4 * (HEAD_WORDS + TAIL_WORDS);
const TAG_MASK = 0xff << 24;
const WORD = 2 ** 32;
const ROW_MASK = KEY_PAGE_ROWS - 1;

/** Bitmaps over a batch's entries, empty if no bit is set. */
export interface Filtered {
  /** Not delivered now: the refused entries, and those delivered before. */
  readonly skipped: Buffer;
  /** Stale, so they get no receipt. */
  readonly refused: Buffer;
}

/** Leaves are made this many at a time, and are still in the cache when they are used. */
const BLOCK_ENTRIES = 1024;
/** Keeps the compiler from dropping reads that are made only to warm the cache. */
const warmed = new Int32Array(1);

/** A loop this tight lets the processor wait for many rows at once, where `sift` would wait for each. */
function warm(heads: Int32Array, leaves: Int32Array, start: number, end: number): void {
  let seen = 0;
  for (let i = start; i < end; i++) seen ^= heads[(leaves[i * LEAF_WORDS] & ROW_MASK) * HEAD_WORDS];
  warmed[0] = seen;
}

interface Block extends Filtered {
  /** The place of the first leaf in the batch. */
  readonly first: number;
  readonly leaves: Int32Array;
}

/** The rule of step 15, for leaves under one sequence number whose rows lie in one page. */
function sift(
  heads: Int32Array,
  tails: Int32Array,
  block: Block,
  start: number,
  end: number,
  sequence: number,
): void {
  const { first, leaves, skipped, refused } = block;
  const low = (sequence + 1) | 0;
  const high = ((sequence + 1) / WORD) | 0;
  for (let i = start; i < end; i++) {
    const leaf = i * LEAF_WORDS;
    const head = (leaves[leaf] & ROW_MASK) * HEAD_WORDS;
    const tail = (leaves[leaf] & ROW_MASK) * TAIL_WORDS;
    const tag = leaves[leaf + 7] & TAG_MASK;
    const tailWords = ((tag >> 24) & LENGTH_MASK) > HEAD_BODY_BYTES ? TAIL_WORDS : 0;
    const lastLow = heads[head];
    const lastHigh = heads[head + 1] & ~TAG_MASK;
    // A new client's row is zeros: it has no last entry, and 0 is a number that it may use.
    let isRepeat =
      (heads[head + 1] & TAG_MASK) === tag &&
      heads[head + 2] === leaves[leaf + 1] &&
      heads[head + 3] === leaves[leaf + 2] &&
      (lastLow | lastHigh) !== 0;
    for (let w = 0; isRepeat && w < tailWords; w++) isRepeat = tails[tail + w] === leaves[leaf + 3 + w];
    const isStale = high === lastHigh ? low >>> 0 <= lastLow >>> 0 : high < lastHigh;
    if (isRepeat || isStale) {
      setBit(skipped, first + i);
      if (!isRepeat) setBit(refused, first + i);
      continue;
    }
    heads[head] = low;
    heads[head + 1] = high | tag;
    heads[head + 2] = leaves[leaf + 1];
    heads[head + 3] = leaves[leaf + 2];
    for (let w = 0; w < tailWords; w++) tails[tail + w] = leaves[leaf + 3 + w];
  }
}

/** Step 15's table: each client's last sequence number and last entry. */
export class Deduplication {
  private readonly tables = [new UndoTable(HEAD_WORDS), new UndoTable(TAIL_WORDS)];

  filter({ entries, sequence, stragglers }: DistilledBatch): Filtered {
    const [heads, tails] = this.tables.map((table) => table.open(entries.ids));
    const none = Buffer.alloc(bitmapBytes(entries.ids.length));
    const [skipped, refused] = [Buffer.from(none), Buffer.from(none)];
    for (let first = 0, passed = 0; first < entries.ids.length; first += BLOCK_ENTRIES) {
      const slice = sliceEntries(entries, first, first + BLOCK_ENTRIES);
      const block = { first, leaves: passingLeavesOf(slice), skipped, refused };
      for (let start = 0; start < slice.ids.length;) {
        const page = Math.floor(slice.ids[start] / KEY_PAGE_ROWS);
        const pageEnd = lowerBound(slice.ids, (page + 1) * KEY_PAGE_ROWS);
        warm(heads[page], block.leaves, start, pageEnd);
        for (let end; start < pageEnd; start = end) {
          const straggler = stragglerIndex(stragglers, passed) - first;
          const runEnd = straggler < 0 ? pageEnd : Math.min(straggler, pageEnd);
          const isStraggler = straggler === start;
          end = isStraggler ? start + 1 : runEnd;
          const own = isStraggler ? stragglerSequence(stragglers, passed++) : sequence;
          sift(heads[page], tails[page], block, start, end, own);
        }
      }
    }
    const orEmpty = (bitmap: Buffer): Buffer => (bitmap.equals(none) ? EMPTY : bitmap);
    return { skipped: orEmpty(skipped), refused: orEmpty(refused) };
  }

  /** The number under which a client's last entry was delivered. It must have one. */
  lastSequence(client: number): number {
    return this.tables[0].rows(client).readUIntLE(0, 6) - 1;
  }

  reserve(clients: number): void {
    for (const table of this.tables) table.reserve(clients);
  }

  freeze(): void {
    for (const table of this.tables) table.freeze();
  }

  thaw(): void {
    for (const table of this.tables) table.thaw();
  }

  /** Rows as they were at `freeze`, and as a checkpoint holds them: all heads, then all tails. */
  frozenChunk(first: number, count: number): Buffer {
    return Buffer.concat(this.tables.map((table) => table.frozenRows(first, count)));
  }

  restoreChunk(first: number, chunk: Buffer): void {
    const [heads, tails] = this.tables.map((table) =>
      table.rows(first, chunk.length / DEDUPLICATION_ROW_BYTES),
    );
    chunk.copy(tails, 0, chunk.copy(heads));
  }
}
