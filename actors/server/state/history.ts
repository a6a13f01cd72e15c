import { decodeBatch, unsealBatch } from '../../../protocol/batch.js';
import { hash, HASH_BYTES, hex } from '../../../protocol/bytes.js';
import { bytes, codec, fixed, type Infer, oneOf, record, uint } from '../../../protocol/codec.js';
import { type DeliveredBatch, deliveredBatch } from '../../../protocol/delivered-batch.js';
import { ChopChopError, invariant } from '../../../protocol/errors.js';
import { LIMITS } from '../../../protocol/limits.js';
import { WITNESSED_KINDS } from '../../../protocol/statements.js';
import { bitmapShape } from '../../../protocol/wire.js';
import { damaged, load, numberedKey, type Store } from '../../../storage/store.js';
import { Heritage, type LogEntry, weight } from './heritage.js';

const recordFormat = codec(
  record({
    kind: oneOf(...WITNESSED_KINDS),
    digest: fixed(HASH_BYTES),
    root: fixed(HASH_BYTES),
    index: uint(),
    position: uint(),
    height: uint(),
    size: uint(),
    skipped: bitmapShape,
    /** Encoded `Outcomes`; the ids of sign-ups; or, for `messagesV1`, the bitmap of refused entries. */
    outcome: bytes(LIMITS.batchBytes),
    /** The running digest of the log after this batch. */
    log: fixed(HASH_BYTES),
  }),
);
export type BatchRecord = Infer<typeof recordFormat>;

const extentFormat = codec(
  record({ oldestHeight: uint(), position: uint(), height: uint(), prunedIndex: uint(), bytes: uint() }),
);

const [EXTENT, RECORDS, HEIGHTS] = ['history/extent', 'history/record/', 'history/height/'];
/** A page ends with the height that takes it past this size. */
const PAGE_BYTES = 512 * 1024;
const positionFormat = codec(uint());
export function batchKey(digest: Buffer): string {
  return `batch/${hex(digest)}`;
}

export function prunedError(height: number, oldestHeight: number): ChopChopError {
  const message = `Height ${height} is no longer kept; the oldest kept height is ${oldestHeight}.`;
  return new ChopChopError('PRUNED', message);
}

function changedResults(height: number): ChopChopError {
  return new ChopChopError(
    'BAD_INPUT',
    `The application gives other results at height ${height} than it gave before this restart: it has changed, or is not deterministic. Start the one that ran before; or, if that was at fault, move the data folder away.`,
  );
}

/** Stands for all that a reader is told of one height. */
export function logDigestOf(batchDigest: Buffer, skipped: Buffer, outcome: Buffer): Buffer {
  return hash(batchDigest, hash(skipped), hash(outcome));
}

export interface LoggedBatch {
  readonly skipped: Buffer;
  readonly bytes: Buffer;
}

export function openLoggedBatch(height: number, { skipped, bytes }: LoggedBatch): DeliveredBatch | undefined {
  const sealed = unsealBatch(bytes);
  const batch = sealed && decodeBatch(sealed.body);
  return batch && deliveredBatch(height, batch.entries, skipped);
}

/** The history, for those that only read it. */
export type HistoryView = Readonly<
  Pick<
    History,
    'extent' | 'durableHeight' | 'record' | 'entryAt' | 'read' | 'page' | 'oldest' | 'isInheriting'
  >
>;

/** The delivered batches that this server keeps on disk: a queue, with one owner for each end. */
export class History {
  private readonly kept: Infer<typeof extentFormat>;
  /** The last height that would survive a power cut. Readers see nothing later. */
  durableHeight: number;
  /** The oldest record, which the garbage collector asks for after every batch. */
  private first: BatchRecord | undefined;
  readonly heritage: Heritage;

  constructor(private readonly store: Store) {
    const empty = { oldestHeight: 1, position: 0, height: 0, prunedIndex: 0, bytes: 0 };
    this.kept = load(store, EXTENT, extentFormat) ?? empty;
    this.durableHeight = this.kept.height;
    this.heritage = new Heritage(store);
  }

  get extent(): Readonly<Infer<typeof extentFormat>> {
    const { kept, inherited } = this;
    return inherited ? { ...kept, oldestHeight: inherited.first, bytes: kept.bytes + inherited.bytes } : kept;
  }

  /** Whether a height that is not kept may still come from the servers of an earlier epoch. */
  isInheriting(height: number): boolean {
    const { inherited } = this;
    return !!inherited?.isGrowing && height < inherited.first;
  }

  /** The heritage counts as long as this server's own records go on from it. */
  private get inherited(): Heritage['span'] {
    const { span } = this.heritage;
    return span && span.last + 1 === this.kept.oldestHeight ? span : undefined;
  }

  record(position: number): BatchRecord | undefined {
    return load(this.store, numberedKey(RECORDS, position), recordFormat);
  }

  /** False if the record is there already, because the server is replaying its log after a restart. */
  append(batch: BatchRecord, bytes: Buffer): boolean {
    if (batch.position <= this.kept.position) {
      const first = this.record(batch.position);
      const isSameBatch = first?.digest.equals(batch.digest);
      if (isSameBatch && !first!.outcome.equals(batch.outcome)) throw changedResults(batch.height);
      invariant(first?.log.equals(batch.log), 'a replay repeats the first run');
      return false;
    }
    const { store, kept } = this;
    if (!store.has(batchKey(batch.digest))) store.put(batchKey(batch.digest), bytes);
    store.put(numberedKey(RECORDS, batch.position), recordFormat.encode(batch));
    if (batch.kind !== 'signUps')
      store.put(numberedKey(HEIGHTS, batch.height), positionFormat.encode(batch.position));
    this.update({ position: batch.position, height: batch.height, bytes: kept.bytes + weight(batch) });
    return true;
  }

  /** A height that is kept and durable. */
  entryAt(height: number): LogEntry {
    const { oldestHeight } = this.extent;
    if (height < oldestHeight) throw prunedError(height, oldestHeight);
    const entry = height < this.kept.oldestHeight ? this.heritage.entry(height) : this.ownEntry(height);
    if (!entry) throw damaged(`batch at height ${height}`);
    return entry;
  }

  read(height: number): LoggedBatch {
    const { digest, skipped } = this.entryAt(height);
    const bytes =
      height < this.kept.oldestHeight ? this.heritage.batch(height) : this.store.get(batchKey(digest));
    if (!bytes) throw damaged(`batch at height ${height}`);
    return { skipped, bytes };
  }

  /** The durable heights from one on, as many as make a page. None if the first is pruned. */
  page<T>(first: number, read: (height: number) => { item: T; bytes: number }): T[] {
    const last =
      first < this.extent.oldestHeight ? -1 : Math.min(this.durableHeight, first + LIMITS.logPageBatches - 1);
    const items: T[] = [];
    for (let [height, pageBytes] = [first, 0]; height <= last && pageBytes < PAGE_BYTES; height++) {
      const { item, bytes } = read(height);
      items.push(item);
      pageBytes += bytes;
    }
    return items;
  }

  /** A flush has covered this height. */
  markDurable(height: number): void {
    this.durableHeight = Math.max(this.durableHeight, height);
  }

  /** Goes on after a peer's checkpoint. What lies before the gap is left to the garbage collector. */
  jump({ index, position, height }: { index: number; position: number; height: number }): void {
    if (position <= this.kept.position) return;
    this.update({ oldestHeight: height + 1, position, height, prunedIndex: index });
  }

  oldest(): BatchRecord | undefined {
    if (this.first) return this.first;
    const [key] = this.store.keys(RECORDS, 1);
    return key === undefined ? undefined : (this.first = load(this.store, key, recordFormat));
  }

  /** Removes one inherited height, if it is cut off from the rest or if `isFull`. False if it removed none. */
  removeInherited(isFull: boolean): boolean {
    const { heritage, inherited } = this;
    return (isFull || !inherited) && heritage.removeOldest();
  }

  removeOldest(batch: BatchRecord): void {
    const { store, kept } = this;
    this.first = undefined;
    store.remove(numberedKey(RECORDS, batch.position));
    store.remove(batchKey(batch.digest));
    if (batch.kind !== 'signUps') store.remove(numberedKey(HEIGHTS, batch.height));
    this.update({
      oldestHeight: Math.max(kept.oldestHeight, batch.height + 1),
      prunedIndex: Math.max(kept.prunedIndex, batch.index),
      bytes: kept.bytes - weight(batch),
    });
  }

  private ownEntry(height: number): LogEntry | undefined {
    const position = load(this.store, numberedKey(HEIGHTS, height), positionFormat);
    const batch = position === undefined ? undefined : this.record(position);
    return batch && { ...batch, outcome: batch.kind === 'messages' ? batch.outcome : null };
  }

  private update(changes: Partial<Infer<typeof extentFormat>>): void {
    this.store.put(EXTENT, extentFormat.encode(Object.assign(this.kept, changes)));
  }
}
