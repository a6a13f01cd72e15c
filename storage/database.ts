/** LMDB with a checksum on each value, and a tally of the keys, since LMDB itself detects no damage. */
import { statSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { open, type RootDatabase } from 'lmdb';
import { damaged, type Writes } from './store.js';

export const DATABASE_FILE = 'data.mdb';
const CHECKSUM_BYTES = 4;
const TALLY = '!tally';
/** Address space only. A fixed size keeps lmdb from piling up the maps of each earlier size. */
const MAP_BYTES = 2 ** 38;
/** Under a limit on address space a smaller map will do, which lmdb grows as needed. */
const LEAST_MAP_BYTES = 2 ** 30;
/** Pages touched through the map count as the process's memory until it is closed. */
const REMAP_AFTER_BYTES = 64 * 2 ** 20;
/** A commit touches several pages, and the system maps their neighbours too. */
const MAPPED_BYTES_PER_COMMIT = 128 * 1024;

/** Each commit copies its values here, as far as they fit, since fresh memory costs garbage collections. */
const STAGING_BYTES = 8 * 2 ** 20;

interface Tally {
  commits: number;
  /** The XOR of the checksums of all keys. */
  keys: number;
}

function checksum(key: string, value: Buffer): number {
  return value.length === 0 ? crc32(key) : crc32(value, crc32(key));
}

export class Database {
  /** The length of the file after the last commit. */
  fileBytes = 0;
  private lmdb: RootDatabase<Buffer, string>;
  private readonly tally: Tally;
  private readonly staging = Buffer.allocUnsafeSlow(STAGING_BYTES);
  private mappedBytes = 0;
  private hasWritten = false;
  private isWriting = false;
  private remapping: Promise<void> | undefined;

  constructor(private readonly folder: string) {
    this.lmdb = this.open();
    this.tally = JSON.parse(this.get(TALLY)?.toString() ?? '{"commits":0,"keys":0}');
  }

  get commits(): number {
    return this.tally.commits;
  }

  get(key: string): Buffer | undefined {
    const bytes = this.lmdb.getBinary(key);
    if (!bytes) return undefined;
    const value = bytes.subarray(0, -CHECKSUM_BYTES);
    if (bytes.length < CHECKSUM_BYTES || bytes.readUInt32LE(value.length) !== checksum(key, value))
      throw damaged(`record ${key}`);
    this.noteMapped(bytes.length);
    return value;
  }

  has(key: string): boolean {
    // A cursor, since lmdb's own test of existence copies the value.
    return this.lmdb.getKeysCount({ start: key, end: key, inclusiveEnd: true }) > 0;
  }

  keys(start: string, prefix: string, limit: number): string[] {
    return [...this.lmdb.getKeys({ start, end: `${prefix}\x7f`, limit })].filter((key) => key !== TALLY);
  }

  /** Atomic, and durable when it resolves. One at a time. `commits` is how many the store has had with these. */
  async commit(writes: Writes, commits: number): Promise<void> {
    this.isWriting = true;
    await this.remapping;
    const { lmdb, tally } = this;
    const removed: string[] = [];
    for (const [key, value] of writes) {
      if (this.has(key) === (value !== undefined)) continue;
      tally.keys ^= crc32(key);
      if (!value) removed.push(key);
    }
    tally.commits = commits;
    this.hasWritten = true;
    let staged = 0;
    const sealed = (key: string, value: Buffer): Buffer => {
      const length = value.length + CHECKSUM_BYTES;
      const fits = staged + length <= STAGING_BYTES;
      const bytes = fits ? this.staging.subarray(staged, (staged += length)) : Buffer.allocUnsafe(length);
      bytes.writeUInt32LE(checksum(key, value), value.copy(bytes));
      return bytes;
    };
    try {
      await lmdb.batch(() => {
        for (const [key, value] of writes) if (value) void lmdb.put(key, sealed(key, value));
        for (const key of removed) void lmdb.remove(key);
        void lmdb.put(TALLY, sealed(TALLY, Buffer.from(JSON.stringify(tally))));
      });
      await lmdb.flushed;
    } catch (error) {
      // lmdb gives the cause as a second rejected promise.
      await (error as { commitError?: Promise<never> }).commitError;
      throw error;
    }
    this.fileBytes = statSync(join(this.folder, DATABASE_FILE)).size;
    this.isWriting = false;
    this.noteMapped(MAPPED_BYTES_PER_COMMIT);
  }

  /** Throws if a key is lost or changed; with `values`, if any value is. A damaged page may crash the process. */
  audit(values: boolean): void {
    let keys = 0;
    for (
      let page = this.keys(' ', '', 4096);
      page.length > 0;
      page = this.keys(page.at(-1)!, '', 4096).slice(1)
    ) {
      for (const key of page) {
        keys ^= crc32(key);
        if (!(values ? this.get(key) : this.has(key))) throw damaged(`record ${key}`);
      }
    }
    if (keys !== this.tally.keys) throw damaged('list of records');
  }

  async close(): Promise<void> {
    await this.remapping;
    await this.lmdb.close();
  }

  private open(mapSize = MAP_BYTES): RootDatabase<Buffer, string> {
    try {
      return open({
        path: join(this.folder, DATABASE_FILE),
        encoding: 'binary',
        mapSize,
        // A commit is then visible only once it is durable.
        overlappingSync: false,
        eventTurnBatching: false,
      });
    } catch (error) {
      if ((error as { code?: unknown }).code !== constants.errno.ENOMEM || mapSize <= LEAST_MAP_BYTES)
        throw error;
      return this.open(mapSize / 4);
    }
  }

  private noteMapped(bytes: number): void {
    this.mappedBytes += bytes;
    if (this.mappedBytes < REMAP_AFTER_BYTES || this.isWriting || this.remapping) return;
    if (this.hasWritten) {
      // Closing then takes only microtasks, so in a turn of its own no reader can come in between.
      this.remapping = setImmediate()
        .then(() => this.lmdb.close())
        .then(() => this.reopen());
    } else {
      // A handle that has never written closes before the call returns, even in the middle of a restore.
      void this.lmdb.close();
      this.reopen();
    }
  }

  private reopen(): void {
    this.lmdb = this.open();
    this.mappedBytes = 0;
    this.hasWritten = false;
    this.remapping = undefined;
  }
}
