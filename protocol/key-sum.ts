import { isMainThread } from 'node:worker_threads';
import { aggregateSerializedPublicKeys } from '@chainsafe/blst';
import { asBuffer } from './bytes.js';
import { asError } from './errors.js';
import { loadKernel } from './kernel.js';

export const KEY_PAGE_ROWS = 2 ** 20;
const ROW_BYTES = 96;
const INFINITY_FLAG = 0x40;

export type KernelName = 'ifma' | 'portable' | 'blst';
export type KeySum = (pages: readonly Uint8Array[], ids: Uint32Array) => Buffer | undefined;

interface Addon extends Pick<Kernel, 'adviseHugePages'> {
  readonly ifma?: KeySum;
  readonly portable: KeySum;
}

interface Kernel {
  readonly name: KernelName;
  readonly sum: KeySum;
  readonly adviseHugePages?: (page: Uint8Array) => void;
}

/** The fallback, and the reference that the native paths are tested against. */
export const sumKeysWithBlst: KeySum = (pages, ids) => {
  if (ids.length === 0) return undefined;
  const rows = Array.from(ids, (id) => {
    const page = pages[Math.floor(id / KEY_PAGE_ROWS)];
    const start = (id % KEY_PAGE_ROWS) * ROW_BYTES;
    if (!page || start + ROW_BYTES > page.length) throw new RangeError(`Id ${id} is outside the key table.`);
    const row = page.subarray(start, start + ROW_BYTES);
    if (row.every((byte) => byte === 0)) throw new RangeError('An id names a blank row of the key table.');
    return row;
  });
  const sum = asBuffer(aggregateSerializedPublicKeys(rows).toBytes(false));
  return sum[0] & INFINITY_FLAG ? undefined : sum;
};

function chooseKernel(): Kernel {
  try {
    // The addon offers `ifma` only where the CPU has it and its self-test passed.
    const { ifma, portable, adviseHugePages } = loadKernel() as Addon;
    return { name: ifma ? 'ifma' : 'portable', sum: ifma ?? portable, adviseHugePages };
  } catch (thrown) {
    if (isMainThread) {
      const cause = asError(thrown).message.split('\n')[0];
      process.stderr.write(
        `chopchop: summing keys with blst, which is slower, as the native kernel did not load: ${cause}\n`,
      );
    }
    return { name: 'blst', sum: sumKeysWithBlst };
  }
}

let kernel: Kernel | undefined;

/**
 * Sums validated BLS keys into 96 uncompressed bytes; undefined for infinity or no ids.
 * Row `id` is the 96 bytes at pages[id >>> 20], offset (id & 0xfffff) * 96, in blst's uncompressed G1
 * encoding. Pages may be shared among threads, and short. An id outside them, or of a row that
 * is still all zeros, is a RangeError.
 */
export function sumKeys(pages: readonly Uint8Array[], ids: Uint32Array): Buffer | undefined {
  return (kernel ??= chooseKernel()).sum(pages, ids);
}

export function kernelName(): KernelName {
  return (kernel ??= chooseKernel()).name;
}

/** Call on a new page, before writing to it: where the system grants huge pages, scattered reads get faster. */
export function adviseHugePages(page: Uint8Array): void {
  (kernel ??= chooseKernel()).adviseHugePages?.(page);
}
