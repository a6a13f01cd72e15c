import { setFlagsFromString } from 'node:v8';

/**
 * For a process that runs nothing but a server. V8 counts buffers against the room that it gives the heap to
 * grow, and a server's heap is so small that a few batches would otherwise start a full collection.
 */
export function giveHeapRoom(): void {
  setFlagsFromString('--heap-growing-percent=400');
}
