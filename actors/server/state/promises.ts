import { BATCH_KINDS } from '../../../protocol/batch.js';
import { HASH_BYTES, hex } from '../../../protocol/bytes.js';
import { codec, fixed, type Infer, oneOf, record, uint } from '../../../protocol/codec.js';
import { load, type Store } from '../../../storage/store.js';
import type { Peer } from '../../../transport/ports.js';
import { GUESTS, quotaHolder } from '../../runtime/accounts.js';
import { batchKey } from './history.js';
import type { LedgerView } from './ledger.js';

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
export type BatchPromise = Readonly<Infer<typeof promiseFormat>>;

const PROMISES = 'promise/';
const MAX_PROMISES = 2 ** 20;

/**
 * The batches that this server has signed for, on disk. A promise ends by itself, in the same commit as the
 * delivery that fulfils or outlives it: were it to expire later, it would take a delivered batch's bytes along.
 */
export class Promises {
  private readonly byDigest = new Map<string, BatchPromise>();
  readonly all: ReadonlyMap<string, BatchPromise> = this.byDigest;

  constructor(
    private readonly store: Store,
    ledger: Pick<LedgerView, 'moved$' | 'hasExpired'>,
  ) {
    for (const key of store.keys(PROMISES, MAX_PROMISES)) {
      this.byDigest.set(key.slice(PROMISES.length), load(store, key, promiseFormat)!);
    }
    ledger.moved$.subscribe((delivered) => {
      // The history takes its bytes over.
      if (delivered) this.end(delivered);
      for (const { digest, expiry } of this.byDigest.values()) {
        if (!ledger.hasExpired(expiry)) continue;
        this.end(digest);
        store.remove(batchKey(digest));
      }
    });
  }

  sizesFor(from: Peer): number[] {
    const holder = quotaHolder(from) - GUESTS;
    return [...this.byDigest.values()].filter((promise) => promise.holder === holder).map(({ size }) => size);
  }

  make(batch: Omit<BatchPromise, 'size' | 'holder'>, bytes: Buffer, from: Peer): BatchPromise {
    const promise = { ...batch, size: bytes.length, holder: quotaHolder(from) - GUESTS };
    this.byDigest.set(hex(batch.digest), promise);
    this.store.put(batchKey(batch.digest), bytes);
    this.store.put(PROMISES + hex(batch.digest), promiseFormat.encode(promise));
    return promise;
  }

  private end(digest: Buffer): void {
    const key = hex(digest);
    if (this.byDigest.delete(key)) this.store.remove(PROMISES + key);
  }
}
