import { LIMITS } from '../../../protocol/limits.js';

/** Whether a server may keep batches of these sizes for one sender. */
export function withinQuota(sizes: readonly number[]): boolean {
  const bytes = sizes.reduce((sum, size) => sum + size, 0);
  return sizes.length <= LIMITS.heldBatchesPerSender && bytes <= LIMITS.heldBytesPerSender;
}
