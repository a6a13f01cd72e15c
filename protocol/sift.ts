/** Step 15's rule, on a table of each client's last sequence number and last entry. */
import { type DistilledBatch, stragglerIndex, stragglersBefore, stragglerSequence } from './batch.js';
import { lowerBound } from './bytes.js';
import { columnCalls } from './column-calls.js';
import { type Entries, sliceEntries } from './entry.js';
import { KEY_PAGE_ROWS } from './key-sum.js';
import { LEAF_WORDS, LENGTH_MASK, passingLeavesOf } from './leaves.js';
import { extendRuns, type Run } from './outcomes.js';

/**
 * A client's head: the lowest sequence number that it may still use, its last leaf's tag in the top byte of
 * that number's second word, and the first two words of the leaf's body. So a short message costs one miss.
 */
export const HEAD_WORDS = 4;
const HEAD_BODY_BYTES = 8;
/** The rest of the leaf, which counts only if the tag says that the body is longer. */
export const TAIL_WORDS = 5;

const TAG_MASK = 0xff << 24;
const WORD = 2 ** 32;
const ROW_MASK = KEY_PAGE_ROWS - 1;
/** The batches go through a window of ids together, so that its rows are fetched once. It holds this many entries of each, or fewer. */
const WINDOW_ENTRIES = 1024;

/** Consecutive batches, and the ids whose entries are to be sifted. Other threads may sift other ids meanwhile. */
export interface Sifting {
  readonly heads: readonly Buffer[];
  readonly tails: readonly Buffer[];
  readonly batches: readonly DistilledBatch[];
  readonly firstId: number;
  readonly endId: number;
}

/** One page of the table. */
interface Rows {
  readonly headBytes: Buffer;
  readonly heads: Int32Array;
  readonly tails: Int32Array;
}

/** How far one batch has got. */
interface Cursor {
  readonly batch: DistilledBatch;
  readonly runs: Run[];
  index: number;
  passedStragglers: number;
}

/** Keeps the compiler from dropping reads that are made only to warm the cache. */
const warmed = new Int32Array(1);

/** A loop this tight lets the processor wait for many rows at once, where `admit` would wait for each. */
function warm(heads: Int32Array, ids: Uint32Array, start: number, end: number): void {
  let seen = 0;
  for (let i = start; i < end; i++) seen ^= heads[(ids[i] & ROW_MASK) * HEAD_WORDS];
  warmed[0] = seen;
}

function tailWordsOf(tag: number): number {
  return ((tag >> 24) & LENGTH_MASK) > HEAD_BODY_BYTES ? TAIL_WORDS : 0;
}

/** Whether the leaf that starts at this word is its client's last. */
function isRepeat(heads: Int32Array, tails: Int32Array, leaves: Int32Array, leaf: number): boolean {
  const row = leaves[leaf] & ROW_MASK;
  const head = row * HEAD_WORDS;
  const tag = leaves[leaf + 7] & TAG_MASK;
  if (heads[head + 2] !== leaves[leaf + 1] || heads[head + 3] !== leaves[leaf + 2]) return false;
  if ((heads[head + 1] & TAG_MASK) !== tag) return false;
  for (let w = 0; w < tailWordsOf(tag); w++)
    if (tails[row * TAIL_WORDS + w] !== leaves[leaf + 3 + w]) return false;
  // A new client's row is zeros: it has no last entry, and 0 is a number that it may use.
  return (heads[head] | (heads[head + 1] & ~TAG_MASK)) !== 0;
}

/** Records leaves under one sequence number, up to the first that is a repeat or stale. Returns its place. */
function admit(
  { heads, tails }: Rows,
  leaves: Int32Array,
  start: number,
  end: number,
  sequence: number,
): number {
  const low = (sequence + 1) | 0;
  const high = ((sequence + 1) / WORD) | 0;
  for (let i = start; i < end; i++) {
    const leaf = i * LEAF_WORDS;
    const row = leaves[leaf] & ROW_MASK;
    const head = row * HEAD_WORDS;
    const lastHigh = heads[head + 1] & ~TAG_MASK;
    const isStale = high === lastHigh ? low >>> 0 <= heads[head] >>> 0 : high < lastHigh;
    if (isStale || isRepeat(heads, tails, leaves, leaf)) return i;
    const tag = leaves[leaf + 7] & TAG_MASK;
    heads[head] = low;
    heads[head + 1] = high | tag;
    heads[head + 2] = leaves[leaf + 1];
    heads[head + 3] = leaves[leaf + 2];
    for (let w = 0; w < tailWordsOf(tag); w++) tails[row * TAIL_WORDS + w] = leaves[leaf + 3 + w];
  }
  return end;
}

/** The number under which a client's last entry was delivered. */
function lastSequence(heads: Int32Array, id: number): number {
  const head = (id & ROW_MASK) * HEAD_WORDS;
  return (heads[head] >>> 0) + (heads[head + 1] & ~TAG_MASK) * WORD - 1;
}

const range = new Float64Array(3);

/** What `admit` does, as far as the kernel can. */
function admitInKernel(
  { headBytes }: Rows,
  entries: Entries,
  start: number,
  end: number,
  sequence: number,
): number {
  const { ids, parities, bursts, offsets, payloads } = entries;
  const kernel = bursts.length === 0 && columnCalls(end - start);
  if (!kernel) return start;
  [range[0], range[1], range[2]] = [start, end, sequence];
  return kernel.admitPlainEntries(headBytes, ids, parities, offsets, payloads, range);
}

/** Takes a batch up to entry `end`. Those rows lie in one page. */
function advance(rows: Rows, cursor: Cursor, end: number): void {
  const { entries, stragglers } = cursor.batch;
  const first = cursor.index & ~7;
  let leaves: Int32Array | undefined;
  while (cursor.index < end) {
    const { index, runs } = cursor;
    const straggler = stragglerIndex(stragglers, cursor.passedStragglers);
    const isStraggler = straggler === index;
    const sequence = isStraggler
      ? stragglerSequence(stragglers, cursor.passedStragglers++)
      : cursor.batch.sequence;
    const limit = isStraggler ? index + 1 : straggler < 0 ? end : Math.min(straggler, end);
    let stop = admitInKernel(rows, entries, index, limit, sequence);
    if (stop < limit) {
      if (!leaves) warm(rows.heads, entries.ids, stop, end);
      leaves ??= passingLeavesOf(sliceEntries(entries, first, end));
      stop = first + admit(rows, leaves, stop - first, limit - first, sequence);
    }
    if (stop > index) extendRuns(runs, stop, 'delivered', sequence);
    cursor.index = Math.min(stop + 1, limit);
    if (stop === limit) continue;
    if (isRepeat(rows.heads, rows.tails, leaves!, (stop - first) * LEAF_WORDS))
      extendRuns(runs, stop + 1, 'repeat', lastSequence(rows.heads, entries.ids[stop]));
    else extendRuns(runs, stop + 1, 'refused', 0);
  }
}

function cursorAt(batch: DistilledBatch, id: number): Cursor {
  const index = lowerBound(batch.entries.ids, id);
  return { batch, runs: [], index, passedStragglers: stragglersBefore(batch.stragglers, index) };
}

/** Updates the table. Returns, for each batch, what became of its entries in the range. */
export function sift({ heads, tails, batches, firstId, endId }: Sifting): Run[][] {
  const cursors = batches.map((batch) => cursorAt(batch, firstId));
  const idAhead = (entries: number): number =>
    Math.min(endId, ...cursors.map(({ batch, index }) => batch.entries.ids[index + entries] ?? endId));
  for (let id; (id = idAhead(0)) < endId;) {
    const page = Math.floor(id / KEY_PAGE_ROWS);
    const rows = {
      headBytes: heads[page],
      heads: new Int32Array(heads[page].buffer),
      tails: new Int32Array(tails[page].buffer),
    };
    const windowEnd = Math.min(idAhead(WINDOW_ENTRIES), (page + 1) * KEY_PAGE_ROWS);
    for (const cursor of cursors) advance(rows, cursor, lowerBound(cursor.batch.entries.ids, windowEnd));
  }
  return cursors.map(({ runs }) => runs);
}
