/** What the client and nact use of `node:crypto`. Every hash is SHA-256. Web Crypto has only asynchronous ones. */
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { randomBytes as random } from '@noble/hashes/utils.js';

interface Hasher<Digest> {
  update(bytes: Uint8Array): unknown;
  digest(): Digest;
}

function givingBuffer(hasher: Hasher<Uint8Array>): Hasher<Buffer> {
  return { update: (bytes) => hasher.update(bytes), digest: () => Buffer.from(hasher.digest()) };
}

export const randomBytes = (length: number): Buffer => Buffer.from(random(length));
export const createHash = (): Hasher<Buffer> => givingBuffer(sha256.create());
export const createHmac = (_: 'sha256', key: Uint8Array): Hasher<Buffer> =>
  givingBuffer(hmac.create(sha256, key));
export const hash = (_: 'sha256', bytes: Uint8Array, encoding: BufferEncoding): string =>
  Buffer.from(sha256(bytes)).toString(encoding);
