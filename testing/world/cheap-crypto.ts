/**
 * Signatures for simulations only: anyone can forge them. They have the real sizes and the real algebra
 * (a share is key × hash, modulo a prime), so sums, infinity and wrong shares behave as in BLS.
 */
import { crc32 } from 'node:zlib';
import { asBuffer, hash } from '../../protocol/bytes.js';
import {
  type Crypto,
  MULTI_KEY_BYTES,
  MULTI_SIGNATURE_BYTES,
  SHARE_BYTES,
  SIGNATURE_BYTES,
} from '../../protocol/crypto.js';
import { KEY_PAGE_ROWS } from '../../protocol/key-sum.js';

/** Below 2^26, so that products are exact. */
const PRIME = 67_108_859;
const ZEROS = Buffer.alloc(SHARE_BYTES);

function padded(value: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length).fill(0);
  bytes.writeUInt32LE(value);
  return bytes;
}

/** NaN for bytes that are not a point. */
function valueOf(bytes: Buffer, ...lengths: number[]): number {
  const isPoint =
    lengths.includes(bytes.length) && ZEROS.compare(bytes, 4, bytes.length, 4, bytes.length) === 0;
  return isPoint ? bytes.readUInt32LE() : NaN;
}

const share = (key: number, statement: Buffer): number =>
  (key * (1 + (crc32(statement) % (PRIME - 1)))) % PRIME;
const tag = (signingKey: Buffer, statement: Buffer): number => crc32(statement, crc32(signingKey));

function multiVerify(multiKey: Buffer, statement: Buffer, signature: Buffer): boolean {
  const key = valueOf(multiKey, MULTI_KEY_BYTES);
  return (
    key > 0 && key < PRIME && valueOf(signature, SHARE_BYTES, MULTI_SIGNATURE_BYTES) === share(key, statement)
  );
}

export const cheapCrypto: Crypto = {
  signer(seed) {
    const signingKey = hash(seed);
    const key = 1 + (signingKey.readUInt32LE() % (PRIME - 1));
    return {
      signingKey,
      multiKey: padded(key, MULTI_KEY_BYTES),
      sign: (statement) => padded(tag(signingKey, statement), SIGNATURE_BYTES),
      multiSign: (statement) => padded(share(key, statement), SHARE_BYTES),
    };
  },
  verify: (signingKey, statement, signature) =>
    valueOf(signature, SIGNATURE_BYTES) === tag(signingKey, statement),
  multiVerify,
  aggregate(shares) {
    const sum = shares.reduce((total, part) => total + valueOf(part, SHARE_BYTES, MULTI_SIGNATURE_BYTES), 0);
    return shares.length === 0 || Number.isNaN(sum) ? undefined : padded(sum % PRIME, MULTI_SIGNATURE_BYTES);
  },
  sumKeys(pages, rows) {
    const keyAt = (row: number): number =>
      asBuffer(pages[Math.floor(row / KEY_PAGE_ROWS)]).readUInt32LE((row % KEY_PAGE_ROWS) * MULTI_KEY_BYTES);
    const sum = rows.reduce((total, row) => (total + keyAt(row)) % PRIME, 0);
    return sum === 0 ? undefined : padded(sum, MULTI_KEY_BYTES);
  },
  verifyPossessions: (possessions) =>
    possessions.every(({ multiKey, statement, proof }) => multiVerify(multiKey, statement, proof)),
};
