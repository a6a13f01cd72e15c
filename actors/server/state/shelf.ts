import { BATCH_KINDS } from '../../../protocol/batch.js';
import { HASH_BYTES, hex } from '../../../protocol/bytes.js';
import { codec, fixed, type Infer, oneOf, record, uint } from '../../../protocol/codec.js';
import { LIMITS } from '../../../protocol/limits.js';
import { load, type Store } from '../../../storage/store.js';
import type { Peer } from '../../../transport/ports.js';
import { GUESTS, quotaHolder } from '../../runtime/accounts.js';
import { batchKey } from './history.js';

const promiseFormat = codec(
  record({
    kind: oneOf(...BATCH_KINDS),
    digest: fixed(HASH_BYTES),
    root: fixed(HASH_BYTES),
    expiry: uint(),
    size: uint(),
    /** The quota holder plus one, so that guests are 0. */
    holder: uint(),
  }),
);
/** A witness shard's promise to keep a batch until it is delivered or expires. */
export type BatchPromise = Infer<typeof promiseFormat>;

const PROMISES = 'promise/';
const MAX_PROMISES = 2 ** 20;

export function withinQuota(sizes: readonly number[]): boolean {
  const bytes = sizes.reduce((sum, size) => sum + size, 0);
  return sizes.length <= LIMITS.heldBatchesPerSender && bytes <= LIMITS.heldBytesPerSender;
}

/** The batches that wait for their turn: a cache in memory, and on disk those that this server promised. */
export class Shelf {
  readonly promises = new Map<string, BatchPromise>();
  private readonly cache = new Map<string, { bytes: Buffer; holder: Peer; sinceMs: number }>();

  constructor(private readonly store: Store) {
    for (const key of store.keys(PROMISES, MAX_PROMISES)) {
      this.promises.set(key.slice(PROMISES.length), load(store, key, promiseFormat)!);
    }
  }

  /** Finds delivered batches too, as long as they are kept. */
  get(digest: Buffer): Buffer | undefined {
    return this.cache.get(hex(digest))?.bytes ?? this.store.get(batchKey(digest));
  }

  /** Over its quota, a sender pushes out its own oldest batch. Peers have it, should it be ordered. */
  hold(digest: Buffer, bytes: Buffer, from: Peer, nowMs: number): void {
    if (this.cache.has(hex(digest))) return;
    const holder = quotaHolder(from);
    this.cache.set(hex(digest), { bytes, holder, sinceMs: nowMs });
    const held = [...this.cache].filter(([, entry]) => entry.holder === holder);
    while (!withinQuota(held.map(([, entry]) => entry.bytes.length))) this.cache.delete(held.shift()![0]);
  }

  dropHeldBefore(timeMs: number): void {
    for (const [key, { sinceMs }] of this.cache) if (sinceMs < timeMs) this.cache.delete(key);
  }

  promisedSizes(from: Peer): number[] {
    const holder = quotaHolder(from) - GUESTS;
    return [...this.promises.values()].filter((promise) => promise.holder === holder).map(({ size }) => size);
  }

  promise(batch: Omit<BatchPromise, 'size' | 'holder'>, bytes: Buffer, from: Peer): BatchPromise {
    const promise = { ...batch, size: bytes.length, holder: quotaHolder(from) - GUESTS };
    this.promises.set(hex(batch.digest), promise);
    this.store.put(batchKey(batch.digest), bytes);
    this.store.put(PROMISES + hex(batch.digest), promiseFormat.encode(promise));
    return promise;
  }

  /** The history has taken the batch over: it leaves memory and stays on disk. */
  handOver(digest: Buffer): void {
    this.cache.delete(hex(digest));
    if (this.promises.delete(hex(digest))) this.store.remove(PROMISES + hex(digest));
  }

  /** A promised batch can no longer be delivered here. */
  discard(digest: Buffer): void {
    this.handOver(digest);
    this.store.remove(batchKey(digest));
  }
}
