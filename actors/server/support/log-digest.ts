import { hash } from '../../../protocol/bytes.js';

/**
 * The log's running digest after one more height. A version 1 batch has no outcome. With one, the last hash is of
 * 32 bytes, and without of 64 or more, so neither can pass for the other.
 */
export function extendLog(
  before: Buffer,
  batchDigest: Buffer,
  skipped: Buffer,
  outcome?: Buffer | null,
): Buffer {
  const digest = hash(before, batchDigest, skipped);
  return outcome ? hash(hash(digest, outcome)) : digest;
}
