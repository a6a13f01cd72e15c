import { MULTI_KEY_BYTES, type PublicKeys, SIGNING_KEY_BYTES } from '../../../protocol/crypto.js';
import { invariant } from '../../../protocol/errors.js';
import { LIMITS } from '../../../protocol/limits.js';
import { finishTask, type Task } from '../../runtime/task.js';
import type { Crew } from '../../verifier/crew.js';
import { inPlace } from '../../verifier/crew.js';
import { firstSlot } from '../../verifier/key-slots.js';
import { PagedTable } from './paged-table.js';

const DIRECTORY_ROW_BYTES = SIGNING_KEY_BYTES + MULTI_KEY_BYTES;
/** About as long as the check of a batch takes. */
const INDEXED_PER_JOB = 8192;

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
  /** It is filled when first needed, so a restart need not wait. */
  private slots: Uint32Array = new Uint32Array(0);
  private indexed = 0;

  /** `salt` is 16 secret bytes, so that clients cannot choose keys that collide. */
  constructor(private readonly salt: Buffer) {}

  /** The id of these keys: the next one, or the one that they already have. */
  rank(keys: PublicKeys): number {
    finishTask(this.index(1, inPlace));
    const slot = this.slotOf(keys);
    if (this.slots[slot] !== 0) return this.slots[slot] - 1;
    const id = this.size;
    this.reserve(id + 1);
    this.signingKeys.rows(id).set(keys.signingKey);
    this.multiKeys.rows(id).set(keys.multiKey);
    this.slots[slot] = this.indexed = this.size = id + 1;
    return id;
  }

  /** Makes room for rows, which count once `size` takes them in. */
  reserve(clients: number): void {
    invariant(clients <= LIMITS.clients, 'ids fit 32 bits');
    this.signingKeys.reserve(clients);
    this.multiKeys.reserve(clients);
  }

  /** Views of some rows, as a checkpoint's chunk holds them: all signing keys, then all multi-signature keys. */
  parts(first: number, count: number): Buffer[] {
    return [this.signingKeys.rows(first, count), this.multiKeys.rows(first, count)];
  }

  /** Brings the index up to date, with room for so many newcomers. Nothing may change the directory until this ends. */
  *index(newcomers: number, crew: Crew): Task {
    if (2 * (this.size + newcomers) > this.slots.length) {
      const length = 4 * (this.size + newcomers);
      this.slots = new Uint32Array(new SharedArrayBuffer(length * Uint32Array.BYTES_PER_ELEMENT));
      this.indexed = 0;
    }
    const { slots, salt, size } = this;
    const table = { slots, salt, signingKeys: this.signingKeys.pages, multiKeys: this.multiKeys.pages };
    while (this.indexed < size) {
      const rows = Math.min(size - this.indexed, INDEXED_PER_JOB * crew.size);
      const ranges = [];
      for (let first = this.indexed; first < this.indexed + rows; first += INDEXED_PER_JOB)
        ranges.push({ ...table, first, end: Math.min(size, first + INDEXED_PER_JOB) });
      yield* crew.map('fillSlots', ranges, rows * DIRECTORY_ROW_BYTES);
      this.indexed += rows;
    }
  }

  /** The slot that holds these keys, or the free one where they belong. */
  private slotOf(keys: PublicKeys): number {
    const { slots, salt, signingKeys, multiKeys } = this;
    for (let slot = firstSlot({ slots, salt }, keys); ; slot = (slot + 1) % slots.length) {
      const id = slots[slot] - 1;
      if (
        id < 0 ||
        (keys.signingKey.equals(signingKeys.rows(id)) && keys.multiKey.equals(multiKeys.rows(id)))
      )
        return slot;
    }
  }
}
