import sodium from 'sodium-native';
import { MULTI_KEY_BYTES, type PublicKeys, SIGNING_KEY_BYTES } from '../../../protocol/crypto.js';
import { invariant } from '../../../protocol/errors.js';
import { LIMITS } from '../../../protocol/limits.js';
import { PagedTable } from './paged-table.js';

const DIRECTORY_ROW_BYTES = SIGNING_KEY_BYTES + MULTI_KEY_BYTES;

export interface DirectoryView {
  readonly size: number;
  readonly signingKeys: Readonly<Pick<PagedTable, 'rows' | 'pages'>>;
  readonly multiKeys: Readonly<Pick<PagedTable, 'rows' | 'pages'>>;
}

/** Rank's table: dense ids for pairs of keys, in the order of their first sign-up. Rows never change. */
export class Directory implements DirectoryView {
  size = 0;
  readonly signingKeys = new PagedTable(SIGNING_KEY_BYTES);
  readonly multiKeys = new PagedTable(MULTI_KEY_BYTES);
  /** Open addressing, from keys to id + 1. It is filled when first needed, so a restart need not wait. */
  private slots = new Uint32Array(0);
  private indexed = 0;
  private readonly keys = Buffer.alloc(DIRECTORY_ROW_BYTES);
  private readonly digest = Buffer.alloc(sodium.crypto_shorthash_BYTES);

  /** `salt` is 16 secret bytes, so that clients cannot choose keys that collide. */
  constructor(private readonly salt: Buffer) {}

  /** The id of these keys: the next one, or the one that they already have. */
  rank(keys: PublicKeys): number {
    this.index();
    const slot = this.slotOf(keys);
    if (this.slots[slot] !== 0) return this.slots[slot] - 1;
    this.append(Buffer.concat([keys.signingKey, keys.multiKey]));
    this.slots[slot] = this.indexed = this.size;
    return this.size - 1;
  }

  /** Rows as a checkpoint holds them: all signing keys, then all multi-signature keys. */
  chunk(first: number, count: number): Buffer {
    return Buffer.concat([this.signingKeys.rows(first, count), this.multiKeys.rows(first, count)]);
  }

  /** Adds the rows of a chunk that starts at id `first`. */
  append(chunk: Buffer, first: number = this.size): void {
    const count = chunk.length / DIRECTORY_ROW_BYTES;
    invariant(first <= this.size && first + count <= LIMITS.clients, 'ids are dense and fit 32 bits');
    this.size = Math.max(this.size, first + count);
    this.signingKeys.reserve(this.size);
    this.multiKeys.reserve(this.size);
    chunk.copy(this.signingKeys.rows(first, count));
    chunk.copy(this.multiKeys.rows(first, count), 0, count * SIGNING_KEY_BYTES);
  }

  private index(): void {
    if (2 * (this.size + 1) > this.slots.length) {
      this.slots = new Uint32Array(4 * (this.size + 1));
      this.indexed = 0;
    }
    for (; this.indexed < this.size; this.indexed++) {
      const keys = {
        signingKey: this.signingKeys.rows(this.indexed),
        multiKey: this.multiKeys.rows(this.indexed),
      };
      this.slots[this.slotOf(keys)] = this.indexed + 1;
    }
  }

  /** The slot that holds these keys, or the free one where they belong. */
  private slotOf({ signingKey, multiKey }: PublicKeys): number {
    this.keys.set(signingKey);
    this.keys.set(multiKey, SIGNING_KEY_BYTES);
    sodium.crypto_shorthash(this.digest, this.keys, this.salt);
    for (
      let slot = this.digest.readUIntLE(0, 6) % this.slots.length;
      ;
      slot = (slot + 1) % this.slots.length
    ) {
      const id = this.slots[slot] - 1;
      if (
        id < 0 ||
        (signingKey.equals(this.signingKeys.rows(id)) && multiKey.equals(this.multiKeys.rows(id)))
      ) {
        return slot;
      }
    }
  }
}
