/**
 * Strictly increasing ids in Elias-Fano coding: one byte that gives the width of the low parts, the low
 * parts, then the high parts in unary. It takes at most 2 + log2(range / count) bits an id.
 */
import { bitmapBytes, setBit } from './bytes.js';
import { columnCalls } from './column-calls.js';

/** A low part and its offset within a byte must fit one 32-bit read. */
const MAX_LOW_BITS = 24;
/** Lets the last low part be read as a whole word. */
const SLACK_BYTES = 3;

export function encodeIds(ids: Uint32Array): Buffer {
  const [count, largest] = [ids.length, ids[ids.length - 1]];
  const bitsWith = (width: number): number => count * width + (largest >>> width);
  let lowBits = 0;
  while (lowBits < MAX_LOW_BITS && bitsWith(lowBits + 1) < bitsWith(lowBits)) lowBits++;

  const highStart = 1 + bitmapBytes(count * lowBits) + SLACK_BYTES;
  const column = Buffer.alloc(highStart + bitmapBytes(count + (largest >>> lowBits)));
  const view = new DataView(column.buffer, column.byteOffset, column.length);
  const high = column.subarray(highStart);
  const mask = (1 << lowBits) - 1;
  column[0] = lowBits;
  for (let i = 0, bit = 8; i < count; i++, bit += lowBits) {
    view.setInt32(bit >>> 3, view.getInt32(bit >>> 3, true) | ((ids[i] & mask) << (bit & 7)), true);
    setBit(high, (ids[i] >>> lowBits) + i);
  }
  return column;
}

/** Undefined unless the column holds exactly `count` strictly increasing 32-bit ids. */
export function decodeIds(column: Buffer, count: number): Uint32Array | undefined {
  const kernel = columnCalls(count);
  if (!kernel) return decodeIdsPlainly(column, count);
  // Not zeroed, since it is either filled or dropped.
  const ids = new Uint32Array(Buffer.allocUnsafeSlow(count * Uint32Array.BYTES_PER_ELEMENT).buffer);
  return kernel.decodeIds(column, ids) ? ids : undefined;
}

/** The fallback, and the reference that the kernel is tested against. */
export function decodeIdsPlainly(column: Buffer, count: number): Uint32Array | undefined {
  const lowBits = column[0];
  const highStart = 1 + bitmapBytes(count * lowBits) + SLACK_BYTES;
  if (!(lowBits <= MAX_LOW_BITS && highStart < column.length)) return undefined;
  const view = new DataView(column.buffer, column.byteOffset, column.length);
  const ids = new Uint32Array(count);
  const mask = (1 << lowBits) - 1;
  let found = 0;
  let high = 0;
  // A word at a time, since the end of each is a branch that the processor cannot foresee.
  const words = Buffer.concat([column.subarray(highStart)], column.length - highStart + SLACK_BYTES);
  for (let at = 0; at + 4 <= words.length; at += 4) {
    for (let word = words.readInt32LE(at); word !== 0; word ^= word & -word) {
      if (found === count) return undefined;
      high = at * 8 + 31 - Math.clz32(word & -word) - found;
      const bit = 8 + found * lowBits;
      ids[found] = (high << lowBits) | ((view.getInt32(bit >>> 3, true) >>> (bit & 7)) & mask);
      if (found > 0 && ids[found] <= ids[found - 1]) return undefined;
      found++;
    }
  }
  return found === count && high * 2 ** lowBits < 2 ** 32 ? ids : undefined;
}
