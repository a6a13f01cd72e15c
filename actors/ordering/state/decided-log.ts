import { type Observable, Subject } from 'rxjs';
import { EMPTY, HASH_BYTES } from '../../../protocol/bytes.js';
import { array, bytes, type Codec, fixed, record, uint } from '../../../protocol/codec.js';
import { ChopChopError } from '../../../protocol/errors.js';
import { LIMITS } from '../../../protocol/limits.js';
import { damaged, load, numberedKey, type Store } from '../../../storage/store.js';
import { type Advanced, type Proven, provenFields } from '../messages.js';
import type { Decision } from '../port.js';
import { keyOf, type Payloads } from '../support/payloads.js';
import { stored, VERSION } from '../support/stored.js';

const WINDOW = LIMITS.repeatWindowPayloads;
const BOUNDS_KEY = 'ordering/log';
const BOOKMARK_KEY = 'ordering/bookmark';
const BOOKMARK_BYTES = 16 * 1024;
const decisionKey = (index: number): string => numberedKey('ordering/decision/', index);
const hashKey = (position: number): string => numberedKey('ordering/hash/', position);

// A `count` is how many payloads the log holds up to some index, repeats aside.
const boundsFormat = stored(record({ pruned: uint(), prunedCount: uint(), last: uint(), count: uint() }));
const decisionFormat = stored(
  record({ ...provenFields, repeats: array(uint(), LIMITS.proposalPayloads), count: uint() }),
);
const hashFormat = stored(fixed(HASH_BYTES));
const bookmarkFormat = stored(bytes(BOOKMARK_BYTES));
const windowFields = { count: uint(), hashes: array(fixed(HASH_BYTES), WINDOW) };
const plainSnapshot = stored(record(windowFields));
const markedSnapshot = stored(record({ ...windowFields, bookmark: bytes(BOOKMARK_BYTES) }));

/**
 * For a protocol that needs more than an index to go on after a decision: finds that in the decision's proof.
 * It must be the same bytes in every proof of one slot.
 */
export type BookmarkReader = (proof: Buffer) => Buffer;

/**
 * The decisions with their proofs. Repeats are struck out here, by a rule that depends on the log alone,
 * so no leader can slip one in and no vote depends on it.
 */
export class DecidedLog {
  private readonly advances = new Subject<Advanced>();
  readonly advanced$: Observable<Advanced> = this.advances.asObservable();
  /** The highest index known to be on disk. */
  durable: number;
  /** The payloads of the last decision as it was voted on, if it was appended since the start or the last jump. */
  latest: Payloads | undefined;
  private bounds;
  private readonly snapshotFormat: Codec<{ count: number; hashes: Buffer[]; bookmark?: Buffer }>;
  private readonly recent = new Set<string>();
  /** The same keys, each at its position modulo the window. */
  private readonly ring = new Array<string | undefined>(WINDOW);

  constructor(
    private readonly store: Store,
    private readonly bookmarkIn?: BookmarkReader,
  ) {
    this.snapshotFormat = bookmarkIn ? markedSnapshot : plainSnapshot;
    this.bounds = load(store, BOUNDS_KEY, boundsFormat) ?? { pruned: 0, prunedCount: 0, last: 0, count: 0 };
    this.durable = this.last;
    for (const position of windowAt(this.bounds.count)) {
      this.remember(position, this.hashAt(position).toString('latin1'));
    }
  }

  get last(): number {
    return this.bounds.last;
  }

  /** That of the last decision. Empty before the first, and for a protocol that has none. */
  get bookmark(): Buffer {
    return this.bookmarkAt(this.last);
  }

  isRecent(key: string): boolean {
    return this.recent.has(key);
  }

  /** Takes the decisions that follow `last`. The caller has checked their proofs. */
  append(decisions: readonly Proven[]): void {
    const keys: string[] = [];
    for (const { payloads, proof } of decisions) {
      const repeats: number[] = [];
      payloads.map(keyOf).forEach((key, place) => {
        keys.push(key);
        if (this.recent.has(key)) repeats.push(place);
        else this.keep(++this.bounds.count, key);
      });
      this.latest = payloads;
      const { count } = this.bounds;
      this.store.put(
        decisionKey(++this.bounds.last),
        decisionFormat.encode({ payloads, proof, repeats, count }),
      );
    }
    this.store.put(BOUNDS_KEY, boundsFormat.encode(this.bounds));
    this.advances.next({ type: 'advanced', keys, payloads: decisions.flatMap(({ payloads }) => payloads) });
  }

  /** A decision as it was voted on, repeats and all. */
  proven(index: number): Proven | undefined {
    return this.holds(index) ? this.decisionAt(index) : undefined;
  }

  read(index: number): Decision | undefined {
    if (!this.holds(index)) return undefined;
    const { payloads, repeats } = this.decisionAt(index);
    return { index, payloads: payloads.filter((_, place) => !repeats.includes(place)) };
  }

  snapshot(index: number): Buffer {
    const { pruned, prunedCount } = this.bounds;
    if (index !== pruned && !this.holds(index)) {
      throw new ChopChopError(
        'BAD_INPUT',
        `Decision ${index} is not in the log. Snapshot one that read returns.`,
      );
    }
    const count = index === pruned ? prunedCount : this.decisionAt(index).count;
    const hashes = windowAt(count).map((position) => this.hashAt(position));
    return this.snapshotFormat.encode({ count, hashes, bookmark: this.bookmarkAt(index) });
  }

  jump(index: number, snapshot: Buffer): void {
    if (index <= this.last) return;
    const window = snapshot[0] === VERSION ? this.snapshotFormat.decode(snapshot) : undefined;
    if (!Number.isSafeInteger(index) || !window || window.hashes.length !== Math.min(window.count, WINDOW)) {
      throw new ChopChopError(
        'BAD_INPUT',
        'That is no ordering snapshot. Pass what snapshot returned, with its index.',
      );
    }
    const { count, hashes, bookmark } = window;
    if (bookmark) this.store.put(BOOKMARK_KEY, bookmarkFormat.encode(bookmark));
    this.erase(this.last, this.bounds.count);
    this.latest = undefined;
    this.recent.clear();
    this.ring.fill(undefined);
    windowAt(count).forEach((position, i) => this.keep(position, hashes[i].toString('latin1')));
    this.bounds = { pruned: index, prunedCount: count, last: index, count };
    this.store.put(BOUNDS_KEY, boundsFormat.encode(this.bounds));
    this.advances.next({ type: 'advanced', keys: undefined });
  }

  prune(index: number): void {
    const pruned = Math.min(index, this.durable);
    if (!this.holds(pruned)) return;
    const prunedCount = this.decisionAt(pruned).count;
    if (this.bookmarkIn) this.store.put(BOOKMARK_KEY, bookmarkFormat.encode(this.bookmarkAt(pruned)));
    this.erase(pruned, prunedCount - WINDOW);
    this.bounds = { ...this.bounds, pruned, prunedCount };
    this.store.put(BOUNDS_KEY, boundsFormat.encode(this.bounds));
  }

  private holds(index: number): boolean {
    return Number.isInteger(index) && index > this.bounds.pruned && index <= this.durable;
  }

  private erase(lastIndex: number, lastPosition: number): void {
    const { pruned, prunedCount } = this.bounds;
    for (let index = pruned + 1; index <= lastIndex; index++) this.store.remove(decisionKey(index));
    for (let position = Math.max(prunedCount - WINDOW, 0) + 1; position <= lastPosition; position++) {
      this.store.remove(hashKey(position));
    }
  }

  private keep(position: number, key: string): void {
    this.store.put(hashKey(position), hashFormat.encode(Buffer.from(key, 'latin1')));
    this.remember(position, key);
  }

  private remember(position: number, key: string): void {
    const oldest = this.ring[position % WINDOW];
    if (oldest !== undefined) this.recent.delete(oldest);
    this.ring[position % WINDOW] = key;
    this.recent.add(key);
  }

  private decisionAt(index: number): Proven & { repeats: number[]; count: number } {
    const decision = load(this.store, decisionKey(index), decisionFormat);
    if (!decision) throw damaged(`decision ${index}`);
    return decision;
  }

  private bookmarkAt(index: number): Buffer {
    if (!this.bookmarkIn || index === 0) return EMPTY;
    if (index > this.bounds.pruned) return this.bookmarkIn(this.decisionAt(index).proof);
    const bookmark = load(this.store, BOOKMARK_KEY, bookmarkFormat);
    if (!bookmark) throw damaged('bookmark of the log');
    return bookmark;
  }

  private hashAt(position: number): Buffer {
    const hash = load(this.store, hashKey(position), hashFormat);
    if (!hash) throw damaged(`hash of ordered payload ${position}`);
    return hash;
  }
}

/** The positions, from 1, of the last payloads among `count`. */
function windowAt(count: number): number[] {
  const length = Math.min(count, WINDOW);
  return Array.from({ length }, (_, i) => count - length + 1 + i);
}
