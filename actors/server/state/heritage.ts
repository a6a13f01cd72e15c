import { hash, HASH_BYTES } from '../../../protocol/bytes.js';
import type { PastEntry } from '../../../protocol/change-wire.js';
import { bool, bytes, codec, fixed, type Infer, nullable, record, uint } from '../../../protocol/codec.js';
import { LIMITS } from '../../../protocol/limits.js';
import { bitmapShape } from '../../../protocol/wire.js';
import { load, numberedKey, type Store } from '../../../storage/store.js';
import { extendLog } from '../support/log-digest.js';

const [SPAN, ENTRIES, BATCHES] = ['heritage/span', 'heritage/entry/', 'heritage/batch/'];
const hashShape = fixed(HASH_BYTES);
/** Stands for the records of a height, so that retention bounds those too. */
const RECORD_OVERHEAD_BYTES = 4096;

/** The heights from `first` to `last`. `before` is the log's running digest before them. */
const spanFormat = codec(
  record({
    version: uint(1),
    first: uint(),
    last: uint(),
    before: hashShape,
    bytes: uint(),
    isGrowing: bool,
  }),
);
const entryFormat = codec(
  record({
    digest: hashShape,
    skipped: bitmapShape,
    outcome: nullable(bytes(LIMITS.batchBytes)),
    /** The running digest after it. */
    log: hashShape,
    size: uint(),
  }),
);
/** What readers are told of one height. */
export type LogEntry = Infer<typeof entryFormat>;

/** What a kept batch counts for against the retention. */
export const weight = ({ size, skipped, outcome }: Pick<LogEntry, 'size' | 'skipped' | 'outcome'>): number =>
  RECORD_OVERHEAD_BYTES + size + skipped.length + (outcome?.length ?? 0);

/**
 * The log below the checkpoint with which a server joined. It grows backwards, and each height must hash to the one
 * after it, so no source is trusted. It is apart from the server's own records, which hold more than the hash covers.
 */
export class Heritage {
  private kept: Infer<typeof spanFormat> | undefined;

  constructor(private readonly store: Store) {
    this.kept = load(store, SPAN, spanFormat);
  }

  get span(): Readonly<Infer<typeof spanFormat>> | undefined {
    return this.kept;
  }

  /** Below a checkpoint. What an earlier one left is dropped by `removeLeftover`. */
  begin({ height, digest }: { height: number; digest: Buffer }): void {
    if (height === this.kept?.last) return;
    this.save({
      version: 1,
      first: height + 1,
      last: height,
      before: digest,
      bytes: 0,
      isGrowing: height > 0,
    });
  }

  /** Takes the heights just before the first. False if they are not the log's. */
  prepend(before: Buffer, past: readonly PastEntry[]): boolean {
    const span = this.kept!;
    let log = before;
    const entries = past.map(({ skipped, outcome, bytes }): LogEntry => {
      const digest = hash(bytes);
      log = extendLog(log, digest, skipped, outcome);
      return { digest, skipped, outcome, log, size: bytes.length };
    });
    if (!log.equals(span.before)) return false;
    const first = span.first - entries.length;
    entries.forEach((entry, i) => {
      this.store.put(this.keyOf(ENTRIES, first + i), entryFormat.encode(entry));
      this.store.put(this.keyOf(BATCHES, first + i), past[i].bytes);
    });
    const bytes = entries.reduce((sum, entry) => sum + weight(entry), span.bytes);
    this.save({ ...span, first, before, bytes, isGrowing: first > 1 });
    return true;
  }

  stopGrowing(): void {
    if (this.kept?.isGrowing) this.save({ ...this.kept, isGrowing: false });
  }

  entry(height: number): LogEntry | undefined {
    return load(this.store, this.keyOf(ENTRIES, height), entryFormat);
  }

  batch(height: number): Buffer | undefined {
    return this.store.get(this.keyOf(BATCHES, height));
  }

  /** False if nothing is left. */
  removeOldest(): boolean {
    this.stopGrowing();
    const span = this.kept;
    const entry = span && span.first <= span.last && this.entry(span.first);
    if (!entry) return false;
    for (const table of [ENTRIES, BATCHES]) this.store.remove(this.keyOf(table, span.first));
    this.save({ ...span, first: span.first + 1, before: entry.log, bytes: span.bytes - weight(entry) });
    return true;
  }

  /** Removes one height of an earlier heritage. False if there is none. */
  removeLeftover(): boolean {
    const [key] = this.kept ? this.store.keys(ENTRIES, 1) : [];
    if (key === undefined || key >= this.keyOf(ENTRIES, 0)) return false;
    for (const table of [ENTRIES, BATCHES]) this.store.remove(table + key.slice(ENTRIES.length));
    return true;
  }

  private keyOf(table: string, height: number): string {
    return numberedKey(numberedKey(table, this.kept!.last), height);
  }

  private save(span: Infer<typeof spanFormat>): void {
    this.store.put(SPAN, spanFormat.encode((this.kept = span)));
  }
}
