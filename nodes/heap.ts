import { setFlagsFromString } from 'node:v8';
import { systemCalls } from '../protocol/kernel.js';

/** For a process that runs nothing but a node, whose garbage is mostly buffers. */
export function tuneHeap(): void {
  // V8 counts buffers against the heap's room to grow, so a few batches would start a full collection.
  setFlagsFromString('--heap-growing-percent=400');
  // Freed on another thread, each datagram's memory would contend with the next one's allocation.
  setFlagsFromString('--no-concurrent-array-buffer-sweeping');
  // Or each batch would come in fresh pages, at a fault each.
  systemCalls<{ keepFreedMemory(): void }>('keepFreedMemory')?.keepFreedMemory();
  // Each refill of the pool is an allocation and, later, a sweep; the default holds a dozen datagrams.
  Buffer.poolSize = 64 * 1024;
}
