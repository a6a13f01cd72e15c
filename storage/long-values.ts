import { randomInt } from 'node:crypto';
import { statSync } from 'node:fs';
import { codec, MAX_UINT, record, uint } from '../protocol/codec.js';
import { Thread } from '../protocol/threads/thread.js';
import type { AroundCommit } from './buffered-store.js';
import type { DiskRequest } from './disk-thread.js';
import { FreeSpace, type Span } from './free-space.js';
import { damaged, load, type Store } from './store.js';
import { type Place, readValue, spanOf } from './value-file.js';

/** From here on a value would not fit a commit of the log. */
const LONG_BYTES = 60 * 1024;
/** Where each long value lies, under its own key. No caller's key sorts this low. */
const PLACES = '!place/';
const KEYS_PER_PAGE = 4096;
/** Beyond this, values are checked only as they are read, so that a start stays quick. */
const FULL_AUDIT_BYTES = 256 * 2 ** 20;
const placeFormat = codec(record({ start: uint(), length: uint(), stamp: uint() }));

interface Held {
  readonly place: Place;
  /** Until it is in the file. */
  value?: Buffer;
}

function loadPlaces(store: Store): Place[] {
  const places: Place[] = [];
  for (
    let keys = store.keys(PLACES, KEYS_PER_PAGE);
    keys.length > 0;
    keys = store.keys(PLACES, KEYS_PER_PAGE, keys.at(-1)).slice(1)
  ) {
    for (const key of keys) places.push({ ...load(store, key, placeFormat)!, key: key.slice(PLACES.length) });
  }
  return places;
}

/**
 * Keeps long values, such as batches, out of the database: a thread of their own writes each once, to free space in
 * one file, and the commit that follows only says where. Space is free again once no durable commit names it.
 */
export class LongValues implements Store {
  private onDeath!: (error: Error) => void;
  /** Rejects if the thread dies, at work or not. */
  readonly died = new Promise<never>((_, reject) => (this.onDeath = reject));
  private readonly short: Store;
  private readonly held = new Map<string, Held>();
  private space = new FreeSpace([]);
  /** Since the last commit began. */
  private unwritten = new Set<Held>();
  private dropped: Span[] = [];
  private thread: Thread<DiskRequest, Buffer | undefined> | undefined;
  private isClosed = false;

  private constructor(
    private readonly file: string,
    openShort: (aroundCommit: AroundCommit) => Store,
  ) {
    this.short = openShort((commit) => this.aroundCommit(commit));
    // Without a node to hear of it, the next commit fails.
    this.died.catch(() => {});
  }

  /** Rejects if the file is too short, or if it is small and a value in it is damaged. */
  static async open(file: string, openShort: (aroundCommit: AroundCommit) => Store): Promise<Store> {
    const store = new LongValues(file, openShort);
    try {
      store.load();
      return store;
    } catch (error) {
      await store.close();
      throw error;
    }
  }

  private load(): void {
    const places = loadPlaces(this.short);
    for (const place of places) this.held.set(place.key, { place });
    this.space = new FreeSpace(places.map(spanOf));
    const end = places.reduce((most, place) => Math.max(most, spanOf(place).end), 0);
    if ((statSync(this.file, { throwIfNoEntry: false })?.size ?? 0) < end) throw damaged(`file ${this.file}`);
    if (end <= FULL_AUDIT_BYTES) for (const key of this.held.keys()) this.get(key);
  }

  get(key: string): Buffer | undefined {
    const held = this.held.get(key);
    if (!held) return this.short.get(key);
    const value = held.value ?? readValue(this.file, held.place);
    if (!value) throw damaged(`record ${key}`);
    return value;
  }

  getLater(key: string): Promise<Buffer | undefined> | undefined {
    const held = this.held.get(key);
    if (!held || held.value) return undefined;
    // If it was removed meanwhile, its place may hold another by now.
    return this.disk.ask({ file: this.file, read: held.place }).then((value) => value ?? this.get(key));
  }

  has(key: string): boolean {
    return this.held.has(key) || this.short.has(key);
  }

  put(key: string, value: Buffer): void {
    if (this.isClosed) return;
    const wasLong = this.drop(key);
    const { length } = value;
    if (length < LONG_BYTES) return this.short.put(key, value);
    if (!wasLong && this.short.has(key)) this.short.remove(key);
    const start = this.space.take(spanOf({ start: 0, length }).end);
    const held = { place: { key, start, length, stamp: randomInt(MAX_UINT) }, value };
    this.held.set(key, held);
    this.unwritten.add(held);
    this.short.put(PLACES + key, placeFormat.encode(held.place));
  }

  remove(key: string): void {
    if (!this.isClosed && !this.drop(key)) this.short.remove(key);
  }

  keys(prefix: string, limit: number, from = prefix): string[] {
    const short = this.short.keys(prefix, limit, from > '"' ? from : '"');
    if (this.held.size === 0) return short;
    const long = this.short
      .keys(PLACES + prefix, limit, PLACES + from)
      .map((key) => key.slice(PLACES.length));
    return [...short, ...long].sort().slice(0, limit);
  }

  flush(): Promise<void> {
    return this.short.flush();
  }

  close(): Promise<void> {
    this.isClosed = true;
    return this.short.close().finally(() => this.thread?.close());
  }

  /** Started when it is first needed, since most clusters never see a long value. */
  private get disk(): Thread<DiskRequest, Buffer | undefined> {
    if (!this.thread) {
      this.thread = new Thread('disk', new URL('./disk-thread.js', import.meta.url));
      this.thread.died.catch(this.onDeath);
    }
    return this.thread;
  }

  /** False if the key has no long value. */
  private drop(key: string): boolean {
    const held = this.held.get(key);
    if (!held) return false;
    this.held.delete(key);
    this.unwritten.delete(held);
    this.dropped.push(spanOf(held.place));
    this.short.remove(PLACES + key);
    return true;
  }

  private aroundCommit(commit: () => Promise<void>): Promise<void> {
    const { unwritten, dropped } = this;
    if (unwritten.size + dropped.length === 0) return commit();
    [this.unwritten, this.dropped] = [new Set(), []];
    const write = Array.from(unwritten, ({ place, value }) => ({ place, value: value! }));
    return (write.length > 0 ? this.disk.ask({ file: this.file, write }).then(commit) : commit()).then(() => {
      for (const held of unwritten) held.value = undefined;
      for (const span of dropped) this.space.give(span);
    });
  }
}
