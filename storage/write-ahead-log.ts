/** A ring of blocks in a file of fixed size. A commit here costs one write, where LMDB takes two syncs and a thread. */
import { closeSync, constants, fdatasyncSync, openSync, readFileSync, write, writeSync } from 'node:fs';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';
import { damaged, type Writes } from './store.js';

export const LOG_FILE = 'log';
/** A commit starts a block of its own, so a power cut in its write cannot harm an earlier one. */
const BLOCK_BYTES = 4096;
const BLOCKS = 512;
export const LOG_BYTES = BLOCKS * BLOCK_BYTES;
/** A larger commit goes straight to the database, so that it is not written twice. */
const MOST_BLOCKS_PER_COMMIT = 16;
/** Every block has a header, so no client's bytes can pass for one: checksum, commit, part, parts and length. */
const [COMMIT_AT, PART_AT, PARTS_AT, LENGTH_AT, HEADER_BYTES] = [4, 10, 11, 12, 14];
const BODY_BYTES = BLOCK_BYTES - HEADER_BYTES;
/** Each write is the lengths of its key and value, then both. */
const [WRITE_HEADER_BYTES, REMOVED] = [6, -1];
/** A disk this quick is waited for in place, which costs less than a change of threads. */
const QUICK_WRITE_MS = 2;
const SLOW_WRITES_TOLERATED = 4;

/** Elsewhere the flag is missing, or stops short of the disk's own cache. */
const SYNCS_AS_IT_WRITES = process.platform === 'linux';

const writeOnThread = promisify(write);

function encodedBytes(writes: Writes): number {
  let bytes = 0;
  for (const [key, value] of writes) bytes += WRITE_HEADER_BYTES + key.length + (value?.length ?? 0);
  return bytes;
}

function encode(writes: Writes, out: Buffer): number {
  let at = 0;
  for (const [key, value] of writes) {
    at = out.writeInt32LE(value?.length ?? REMOVED, out.writeUInt16LE(key.length, at));
    at += out.write(key, at, 'latin1');
    if (value) out.set(value, at);
    at += value?.length ?? 0;
  }
  return at;
}

function decode(bytes: Buffer, into: Writes): void {
  for (let at = 0; at < bytes.length;) {
    const [start, length] = [at + WRITE_HEADER_BYTES + bytes.readUInt16LE(at), bytes.readInt32LE(at + 2)];
    const key = bytes.toString('latin1', at + WRITE_HEADER_BYTES, start);
    at = start + Math.max(0, length);
    into.set(key, length === REMOVED ? undefined : bytes.subarray(start, at));
  }
}

function checksumOf(block: Buffer): number {
  return crc32(block.subarray(COMMIT_AT, HEADER_BYTES + block.readUInt16LE(LENGTH_AT)));
}

/** The writes of the whole commits that follow commit `after`, and the number of the last of them. */
export function readLog(file: string, after: number): { writes: Writes; last: number } {
  const bytes = readFileSync(file);
  if (bytes.length !== LOG_BYTES) throw damaged(`file ${file}`);
  const commits = new Map<number, (Buffer | undefined)[]>();
  for (let at = 0; at < LOG_BYTES; at += BLOCK_BYTES) {
    const block = bytes.subarray(at, at + BLOCK_BYTES);
    const number = block.readUIntLE(COMMIT_AT, 6);
    if (number <= after || block.readUInt32LE() !== checksumOf(block)) continue;
    if (!commits.has(number)) commits.set(number, new Array(block[PARTS_AT]).fill(undefined));
    commits.get(number)![block[PART_AT]] = block.subarray(
      HEADER_BYTES,
      HEADER_BYTES + block.readUInt16LE(LENGTH_AT),
    );
  }
  const writes: Writes = new Map();
  let last = after;
  for (let parts; (parts = commits.get(last + 1))?.every((part) => part !== undefined); last++) {
    decode(Buffer.concat(parts as Buffer[]), writes);
  }
  // A commit begins only once the one before is durable, so only the very last can be torn.
  if (Math.max(...commits.keys()) > last + 1) throw damaged(`file ${file}`);
  return { writes, last };
}

/** Appends to a log whose earlier contents are all in the database. */
export class WriteAheadLog {
  /** These count blocks, and never wrap. Those from `tail` to `head` are still needed. */
  head = 0;
  private tail = 0;
  private slowWrites = 0;
  private readonly descriptor: number;
  private readonly body = Buffer.allocUnsafeSlow(MOST_BLOCKS_PER_COMMIT * BODY_BYTES);
  private readonly blocks = Buffer.alloc(MOST_BLOCKS_PER_COMMIT * BLOCK_BYTES);

  constructor(file: string) {
    this.descriptor = openSync(file, constants.O_WRONLY | (SYNCS_AS_IT_WRITES ? constants.O_DSYNC : 0));
  }

  get isHalfFull(): boolean {
    return this.head - this.tail >= BLOCKS / 2;
  }

  hasRoomFor(writes: Writes): boolean {
    return (
      this.head - this.tail <= BLOCKS - 2 * MOST_BLOCKS_PER_COMMIT && encodedBytes(writes) <= this.body.length
    );
  }

  /** Durable when it resolves. One at a time. */
  async append(number: number, writes: Writes): Promise<void> {
    const parts = this.fillBlocks(number, encode(writes, this.body));
    const leftBlocks = BLOCKS - (this.head % BLOCKS);
    if (parts > leftBlocks) this.head += leftBlocks;
    const [length, position] = [parts * BLOCK_BYTES, (this.head % BLOCKS) * BLOCK_BYTES];
    this.head += parts;
    const startMs = performance.now();
    const written =
      this.slowWrites < SLOW_WRITES_TOLERATED
        ? writeSync(this.descriptor, this.blocks, 0, length, position)
        : (await writeOnThread(this.descriptor, this.blocks, 0, length, position)).bytesWritten;
    if (written < length) throw new Error('No space left for the whole write');
    if (!SYNCS_AS_IT_WRITES) fdatasyncSync(this.descriptor);
    this.slowWrites = performance.now() - startMs > QUICK_WRITE_MS ? this.slowWrites + 1 : 0;
  }

  /** The database holds all that was appended when `head` had this value. */
  release(head: number): void {
    this.tail = head;
  }

  close(): void {
    closeSync(this.descriptor);
  }

  private fillBlocks(number: number, bodyBytes: number): number {
    const parts = Math.ceil(bodyBytes / BODY_BYTES);
    for (let part = 0; part < parts; part++) {
      const block = this.blocks.subarray(part * BLOCK_BYTES);
      const end = Math.min(bodyBytes, (part + 1) * BODY_BYTES);
      block.writeUIntLE(number, COMMIT_AT, 6);
      block[PART_AT] = part;
      block[PARTS_AT] = parts;
      block.writeUInt16LE(this.body.copy(block, HEADER_BYTES, part * BODY_BYTES, end), LENGTH_AT);
      block.writeUInt32LE(checksumOf(block));
    }
    return parts;
  }
}
