import { hash, HASH_BYTES } from './bytes.js';
import { LIMITS } from './limits.js';
import { treeDepth } from './merkle.js';

/** How an application's answers to one entry are written down. */

const TOO_LARGE_TEXT = 'chopchop:result-too-large';
/** Stands in for a result that is over its limit. The message itself took effect. */
export const RESULT_TOO_LARGE: Buffer = Buffer.from(TOO_LARGE_TEXT);

/** Whether a result is the fixed marker that stands in for one over its limit. The message itself took effect. */
export function isResultTooLarge(result: Uint8Array): boolean {
  return RESULT_TOO_LARGE.equals(result);
}

/** An entry's results, each of which is behind at most two bytes of length. */
export const PACKED_RESULT_BYTES = LIMITS.burstResultBytes + 2 * LIMITS.burstMessages;
const TWO_BYTES = 0x80;

/** A lone message's result is itself. In a burst each follows its length plus one, and a zero is the marker. */
export function packResults(results: readonly Buffer[]): Buffer {
  if (results.length === 1) return results[0];
  const packed = Buffer.allocUnsafe(results.reduce((sum, { length }) => sum + 2 + length, 0));
  let at = 0;
  for (const result of results) {
    const code = isResultTooLarge(result) ? 0 : result.length + 1;
    if (code >= TWO_BYTES) packed[at++] = TWO_BYTES | (code >> 8);
    packed[at++] = code;
    if (code > 0) at += result.copy(packed, at);
  }
  return packed.subarray(0, at);
}

/** For bytes that f+1 servers have vouched for. */
export function unpackResults(packed: Buffer, count: number): Buffer[] {
  if (count === 1) return [Buffer.from(packed)];
  let at = 0;
  return Array.from({ length: count }, () => {
    const code = packed[at] < TWO_BYTES ? packed[at++] : ((packed[at++] - TWO_BYTES) << 8) | packed[at++];
    return Buffer.from(code === 0 ? RESULT_TOO_LARGE : packed.subarray(at, (at += code - 1)));
  });
}

/** A cell is a tag and what follows it: nothing, the packed results if they fit, or else their hash. */
export const NO_RESULT = 0;
export const HASHED = 0xff;
export const INLINE_RESULT_BYTES = HASH_BYTES - 1;

/** Into bytes that are zero, and long enough for `cellBytesOf`. */
export function writeCell(cells: Uint8Array, at: number, packed: Buffer): void {
  const isInline = packed.length <= INLINE_RESULT_BYTES;
  const body = isInline ? packed : hash(packed).subarray(0, INLINE_RESULT_BYTES);
  cells[at] = isInline ? packed.length + 1 : HASHED;
  // A loop beats `set` at this size, and a server runs it for every entry.
  for (let i = 0; i < body.length; i++) cells[at + 1 + i] = body[i];
}

/** The cell of a one-byte result, as a little-endian number. */
export function codeCell(code: number): number {
  return 2 | (code << 8);
}

/** A power of two, so that no cell straddles two leaves. */
export function cellBytesOf(packedBytes: number): number {
  return 2 ** treeDepth(1 + Math.min(packedBytes, INLINE_RESULT_BYTES));
}

/** Whether a cell stands for these packed results. */
export function cellHolds(cell: Buffer, packed: Buffer): boolean {
  const expected = Buffer.alloc(HASH_BYTES);
  writeCell(expected, 0, packed);
  return cell.length >= cellBytesOf(packed.length) && cell.equals(expected.subarray(0, cell.length));
}

export function hasResult(cell: Buffer): boolean {
  return cell.length > 0 && cell[0] !== NO_RESULT;
}
