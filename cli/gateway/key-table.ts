import { LIMITS } from '../../protocol/limits.js';
import type { Receipt } from '../../protocol/receipt.js';
import { storedReceiptFormat } from '../../storage/memo.js';
import { damaged, load, numberedKey, type Store } from '../../storage/store.js';
import { type BurstKeys, burstKeysFormat, type Key, numberAlone } from './keys.js';

const [KEYS, RECEIPT, LAST] = ['gateway/keys/', 'gateway/receipt/', 'gateway/last'];
const PAGE_RECORDS = 4096;
/** More than a second adds, and few enough not to hold up the requests. */
const BURSTS_PER_SWEEP = 512;
/** Repeats come in crowds, after an outage, and are of the last few bursts. */
const RECEIPTS_IN_MEMORY = 32;

/** How long keys are kept, and how many with how many bytes at most. */
export interface Retention {
  readonly seconds: number;
  readonly keys: number;
  readonly bytes: number;
}

/** One message's part of a receipt. */
export interface Answer {
  readonly receipt: Receipt;
  readonly index: number;
}

/** The keys that have their answer. A burst's receipt is stored once, and stays on disk until a repeat asks for it. */
export class KeyTable {
  bytes = 0;
  /** The number of the last burst that was added, whether or not it is still kept. */
  last: number;
  /** A burst's number and a place in it, as one number. */
  private readonly places = new Map<Key, number>();
  /** By number, oldest first. */
  private readonly bursts = new Map<number, { atMs: number; bytes: number }>();
  private readonly receipts = new Map<number, Receipt>();

  /** `now` is the time of day, since keys outlast the process. */
  constructor(
    private readonly store: Store,
    private readonly retention: Retention,
    private readonly now: () => number = Date.now,
  ) {
    this.last = load(store, LAST, burstKeysFormat)?.number ?? 0;
    for (let names = store.keys(KEYS, PAGE_RECORDS); names.length > 0;) {
      for (const name of names) this.index(load(store, name, burstKeysFormat)!, store.get(name)!.length);
      names = store.keys(KEYS, PAGE_RECORDS, names.at(-1)).slice(1);
    }
    while (this.sweep());
  }

  get size(): number {
    return this.places.size;
  }

  /** How many keys the next burst may add. No key is forgotten early to make room. */
  get room(): number {
    return this.bytes < this.retention.bytes ? Math.max(0, this.retention.keys - this.size) : 0;
  }

  /** Until the oldest keys are forgotten. */
  get secondsToRoom(): number {
    const [oldest] = this.bursts.values();
    return Math.max(1, oldest ? Math.ceil(this.retention.seconds - (this.now() - oldest.atMs) / 1000) : 0);
  }

  find(key: Key): Answer | undefined {
    const place = this.places.get(key);
    if (place === undefined) return undefined;
    const [number, index] = [Math.floor(place / LIMITS.burstMessages), place % LIMITS.burstMessages];
    const name = numberedKey(RECEIPT, number);
    const receipt = this.receipts.get(number) ?? load(this.store, name, storedReceiptFormat);
    if (!receipt?.messages[index]) throw damaged(`record ${name}`);
    this.receipts.set(number, receipt);
    if (this.receipts.size > RECEIPTS_IN_MEMORY) this.receipts.delete(this.receipts.keys().next().value!);
    return { receipt, index };
  }

  /** Adds the next burst. Resolves once it is durable. */
  add(keys: BurstKeys['keys'], receipt: Receipt): Promise<void> {
    const [number, stored] = [++this.last, storedReceiptFormat.encode(receipt)];
    const burst = { number, keys, atMs: this.now(), receiptBytes: stored.length };
    const record = burstKeysFormat.encode(burst);
    this.store.put(numberedKey(KEYS, number), record);
    this.store.put(numberedKey(RECEIPT, number), stored);
    this.store.put(LAST, burstKeysFormat.encode(numberAlone(number)));
    this.index(burst, record.length);
    return this.store.flush();
  }

  /** Forgets some of the keys whose time is up. True if there are more. */
  sweep(): boolean {
    let left = BURSTS_PER_SWEEP;
    for (const [number, { atMs, bytes }] of this.bursts) {
      if (this.now() - atMs < 1000 * this.retention.seconds) return false;
      if (left-- === 0) return true;
      const name = numberedKey(KEYS, number);
      for (const { key } of load(this.store, name, burstKeysFormat)!.keys) this.places.delete(key);
      this.store.remove(name);
      this.store.remove(numberedKey(RECEIPT, number));
      this.bursts.delete(number);
      this.receipts.delete(number);
      this.bytes -= bytes;
    }
    return false;
  }

  private index({ number, atMs, receiptBytes, keys }: BurstKeys, recordBytes: number): void {
    for (const { key, index } of keys) this.places.set(key, number * LIMITS.burstMessages + index);
    this.bursts.set(number, { atMs, bytes: recordBytes + receiptBytes });
    this.bytes += recordBytes + receiptBytes;
  }
}
