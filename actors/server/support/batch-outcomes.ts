import { asBuffer, hasBit, hash } from '../../../protocol/bytes.js';
import type { DeliveredBatch } from '../../../protocol/delivered-batch.js';
import type { Entries } from '../../../protocol/entry.js';
import { LIMITS } from '../../../protocol/limits.js';
import { extendRuns, type Outcomes, type Run } from '../../../protocol/outcomes.js';
import { cellBytesOf, codeCell, INLINE_RESULT_BYTES, writeCell } from '../../../protocol/results.js';
import type { LastResults } from '../state/last-results.js';
import type { Answers } from './answers.js';

/** Puts together what became of each entry of a batch that has just been applied. */

/** Bitmaps over a batch's entries, empty if no bit is set. */
export interface Filtered {
  /** Not delivered now: the refused entries, and those delivered before. */
  readonly skipped: Buffer;
  /** Stale, so they get no receipt. */
  readonly refused: Buffer;
}

/** Packed results by entry. It is empty if no entry has any. */
export type EntryResults = (Buffer | undefined)[];

export function freshResults(
  { ids }: Entries,
  skipped: Buffer,
  { clients, count }: DeliveredBatch,
  answers: Answers,
): EntryResults {
  if (!answers.areGiven) return [];
  const results: EntryResults = new Array(ids.length);
  for (let i = 0, start = 0; i < ids.length; i++) {
    if (hasBit(skipped, i)) continue;
    let end = start + 1;
    while (end < count && clients[end] === ids[i]) end++;
    results[i] = answers.pack(start, end);
    start = end;
  }
  return results;
}

/** Adds the earlier results of the repeats, and returns the entries for whose there is no room. */
export function addRepeatedResults(
  results: EntryResults,
  ids: Uint32Array,
  { skipped, refused }: Filtered,
  last: Pick<LastResults, 'get'>,
  height: number,
): Set<number> {
  const postponed = new Set<number>();
  let roomBytes = LIMITS.repeatedResultBytes;
  // Each height starts somewhere else, so that nobody can keep an entry out for good.
  const first = skipped.length > 0 ? hash(Buffer.from(`${height}`)).readUInt32LE() : 0;
  for (let turn = 0; skipped.length > 0 && turn < ids.length; turn++) {
    const i = (first + turn) % ids.length;
    const packed = hasBit(skipped, i) && !hasBit(refused, i) ? last.get(ids[i]) : undefined;
    if (!packed) continue;
    const costBytes = packed.length > INLINE_RESULT_BYTES ? packed.length : 0;
    if (costBytes > roomBytes) postponed.add(i);
    else [results[i], roomBytes] = [packed, roomBytes - costBytes];
  }
  return postponed;
}

/** The same runs, with some of the repeats postponed. */
export function withPostponed(runs: Run[], postponed: ReadonlySet<number>): Run[] {
  if (postponed.size === 0) return runs;
  const split: Run[] = [];
  let index = 0;
  for (const { end, fate, sequence } of runs)
    for (; index < end; index++)
      extendRuns(split, index + 1, postponed.has(index) ? 'postponed' : fate, sequence);
  return split;
}

export function cellsOf(results: EntryResults, count: number): Omit<Outcomes, 'runs'> {
  let longest = -1;
  for (let i = 0; i < results.length; i++) longest = Math.max(longest, results[i]?.length ?? -1);
  const cellBytes = longest < 0 ? 0 : cellBytesOf(longest);
  const [cells, long] = [Buffer.alloc(count * cellBytes), [] as Buffer[]];
  for (let i = 0; i < results.length; i++) {
    const packed = results[i];
    if (!packed) continue;
    writeCell(cells, i * cellBytes, packed);
    if (packed.length > INLINE_RESULT_BYTES) long.push(packed);
  }
  return { cellBytes, cells, long };
}

/** What `cellsOf` gives for results of one byte each. */
export function cellsOfCodes(codes: Uint8Array): Omit<Outcomes, 'runs'> {
  const cells = new Uint16Array(codes.length);
  for (let i = 0; i < codes.length; i++) cells[i] = codeCell(codes[i]);
  return { cellBytes: Uint16Array.BYTES_PER_ELEMENT, cells: asBuffer(cells), long: [] };
}
