/**
 * Load clients. Client i has the BLS secret FIRST_SECRET + i, so a whole batch is signed once, with the sum
 * of its secrets. Ed25519 keys repeat. Nodes know none of this and keep nothing by key, so they gain nothing.
 */
import { aggregateSignatures, SecretKey } from '@chainsafe/blst';
import { PagedTable } from '../actors/server/state/paged-table.js';
import { asBuffer, hash } from '../protocol/bytes.js';
import { MULTI_KEY_BYTES, type PublicKeys, realCrypto } from '../protocol/crypto.js';
import { KEY_PAGE_ROWS, sumKeys } from '../protocol/key-sum.js';

/** Small enough that no sum of 2^32 secrets passes the order of the group. */
const FIRST_SECRET = BigInt(`0x${hash(Buffer.from('load clients')).toString('hex', 0, 26)}`);
const ED25519_SIGNERS = 256;

function secretKey(secret: bigint): SecretKey {
  return SecretKey.fromHex(secret.toString(16).padStart(64, '0'));
}

export class Population {
  size = 0;
  readonly multiKeys = new PagedTable(MULTI_KEY_BYTES);
  private readonly signers = Array.from({ length: ED25519_SIGNERS }, (_, i) =>
    realCrypto.signer(hash(Buffer.of(i))),
  );

  /** Each key is the one before plus the generator. */
  grow(size: number, onProgress?: (done: number) => void): this {
    this.multiKeys.reserve(size);
    const pair = Buffer.concat(
      [FIRST_SECRET + BigInt(this.size), 1n].map((secret) => secretKey(secret).toPublicKey().toBytes(false)),
    );
    const both = Uint32Array.of(0, 1);
    for (; this.size < size; this.size++) {
      pair.copy(this.multiKeys.rows(this.size));
      pair.set(sumKeys([pair], both)!);
      if ((this.size + 1) % KEY_PAGE_ROWS === 0) onProgress?.(this.size + 1);
    }
    return this;
  }

  keysOf(id: number): PublicKeys {
    return { signingKey: this.signingKeyOf(id), multiKey: this.multiKeys.rows(id) };
  }

  /** Needs no `grow`. */
  signingKeyOf(id: number): Buffer {
    return this.signers[id % ED25519_SIGNERS].signingKey;
  }

  sign(id: number, statement: Buffer): Buffer {
    return this.signers[id % ED25519_SIGNERS].sign(statement);
  }

  /** The share of one client, or the sum of the shares of several. */
  multiSign(ids: Uint32Array, statement: Buffer, compressed: boolean): Buffer {
    const secret = BigInt(ids.length) * FIRST_SECRET + BigInt(ids.reduce((sum, id) => sum + id, 0));
    return asBuffer(secretKey(secret).sign(statement).toBytes(compressed));
  }

  /** The shares of clients 0, 1, 2 and so on, at one addition each. */
  *shares(statement: Buffer): Generator<Buffer, never> {
    const step = secretKey(1n).sign(statement);
    for (let share = secretKey(FIRST_SECRET).sign(statement); ; share = aggregateSignatures([share, step])) {
      yield asBuffer(share.toBytes(false));
    }
  }
}

let shared: Population | undefined;

/** One for the process, since a sweep of experiments uses the same clients again and again. */
export function population(size: number, onProgress?: (done: number) => void): Population {
  return (shared ??= new Population()).grow(size, onProgress);
}
