import { systemCalls } from './kernel.js';

/** For fewer entries, a loop in JavaScript is done before a call of the kernel has begun. */
const LEAST_ENTRIES = 64;

/** kernel/columns.c and kernel/pairs.c say what each does. */
interface ColumnCalls {
  hashSomePairs(pairs: Uint8Array, hashes: Uint8Array): number;
  decodeIds(column: Uint8Array, ids: Uint32Array): boolean;
  fillShortLeaves(
    ids: Uint32Array,
    parities: Uint8Array,
    bursts: Uint8Array,
    offsets: Uint32Array,
    payloads: Uint8Array,
    leaves: Int32Array,
  ): boolean;
  admitPlainEntries(
    heads: Uint8Array,
    ids: Uint32Array,
    parities: Uint8Array,
    offsets: Uint32Array,
    payloads: Uint8Array,
    startEndAndSequence: Float64Array,
  ): number;
}

let kernel: { calls: ColumnCalls | undefined } | undefined;

/** The kernel's loops, if it is there and they are worth calling for so many entries. */
export function columnCalls(entries: number): ColumnCalls | undefined {
  return entries < LEAST_ENTRIES
    ? undefined
    : (kernel ??= { calls: systemCalls<ColumnCalls>('decodeIds') }).calls;
}
