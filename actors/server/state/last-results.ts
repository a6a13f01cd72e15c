import { asBuffer, hasBit, ownCopy } from '../../../protocol/bytes.js';
import { KEY_PAGE_ROWS } from '../../../protocol/key-sum.js';
import { codeCell, HASHED, NO_RESULT } from '../../../protocol/results.js';
import { type Manifest } from '../support/manifest.js';
import type { ChunksView } from './chunks.js';
import { PagedTable } from './paged-table.js';

/** A client's word is a tag and up to three bytes of results, as in a cell. Longer ones are in a map. */
const WORD_RESULT_BYTES = 3;
export const LAST_RESULT_ROW_BYTES = 4;
/** In a checkpoint, a long result follows its client and its length. */
const HEADER_BYTES = 8;

/** Each client's last results, so that a repeat of its entry gets them again. Part of the replicated state. */
export class LastResults {
  /** The log's running hash after the last outcome. Undefined until one has results, and the table is unused. */
  digest: Buffer | undefined;
  /** What the long results take in a checkpoint. */
  longBytes = 0;
  readonly words = new PagedTable(LAST_RESULT_ROW_BYTES);
  private long = new Map<number, Buffer>();

  /** Only once there is a digest. */
  get(client: number): Buffer | undefined {
    const word = this.words.rows(client);
    if (word[0] === HASHED) return this.long.get(client);
    return word[0] === NO_RESULT ? undefined : Buffer.from(word.subarray(1, word[0]));
  }

  /** For each entry that was not skipped. One without results leaves none of an earlier one behind. */
  set(ids: Uint32Array, skipped: Buffer, results: readonly (Buffer | undefined)[]): void {
    const pages = this.wordPages;
    for (let i = 0; i < ids.length; i++) {
      if (hasBit(skipped, i)) continue;
      const client = ids[i];
      const packed = results[i];
      const page = pages[(client / KEY_PAGE_ROWS) | 0];
      const row = client & (KEY_PAGE_ROWS - 1);
      if (this.long.size > 0 && page[row] === HASHED) this.forgetLong(client);
      if (!packed) page[row] = NO_RESULT;
      else if (packed.length > WORD_RESULT_BYTES) {
        page[row] = HASHED;
        this.keepLong(client, packed);
      } else {
        let word = packed.length + 1;
        for (let byte = 0; byte < packed.length; byte++) word |= packed[byte] << (8 + 8 * byte);
        page[row] = word;
      }
    }
  }

  /** What `set` does for results of one byte each, with no entry skipped. */
  setCodes(ids: Uint32Array, codes: Uint8Array): void {
    const pages = this.wordPages;
    if (this.long.size > 0) for (const client of ids) if (this.long.has(client)) this.forgetLong(client);
    for (let i = 0; i < ids.length; i++)
      pages[(ids[i] / KEY_PAGE_ROWS) | 0][ids[i] & (KEY_PAGE_ROWS - 1)] = codeCell(codes[i]);
  }

  /** The long results as they are now, in chunks of about `chunkBytes`, however the table changes meanwhile. */
  longChunks(chunkBytes: number): Iterable<Buffer> {
    const long = new Map(this.long);
    return (function* () {
      let [parts, bytes]: [Buffer[], number] = [[], 0];
      for (const client of Uint32Array.from(long.keys()).sort()) {
        const packed = long.get(client)!;
        parts.push(asBuffer(Uint32Array.of(client, packed.length)), packed);
        if ((bytes += HEADER_BYTES + packed.length) < chunkBytes) continue;
        yield Buffer.concat(parts);
        [parts, bytes] = [[], 0];
      }
      if (bytes > 0) yield Buffer.concat(parts);
    })();
  }

  /** The caller fills `words` in. */
  restore({ clients, results }: Manifest, chunks: Pick<ChunksView, 'required'>): void {
    this.digest = results?.digest;
    this.restoreLong(results?.long.map((digest) => chunks.required(digest)) ?? []);
    // A server that has drifted may have results where its peers have none.
    this.words.pages = [];
    if (results) this.words.reserve(clients);
  }

  private get wordPages(): Int32Array[] {
    return this.words.pages.map((page) => new Int32Array(page.buffer));
  }

  private restoreLong(chunks: Iterable<Buffer>): void {
    [this.long, this.longBytes] = [new Map(), 0];
    for (const chunk of chunks) {
      for (let at = 0; at < chunk.length;) {
        const [client, start] = [chunk.readUInt32LE(at), at + HEADER_BYTES];
        at = start + chunk.readUInt32LE(at + 4);
        this.keepLong(client, chunk.subarray(start, at));
      }
    }
  }

  private keepLong(client: number, packed: Buffer): void {
    const own = ownCopy(packed);
    this.long.set(client, own);
    this.longBytes += HEADER_BYTES + own.length;
  }

  private forgetLong(client: number): void {
    this.longBytes -= HEADER_BYTES + this.long.get(client)!.length;
    this.long.delete(client);
  }
}
