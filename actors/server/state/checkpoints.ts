/** A checkpoint is a manifest and the chunks that it names by hash. Both are the same on every server. */
import { BATCH_LIFETIME } from '../../../protocol/batch.js';
import { asBuffer, HASH_BYTES, hash, hex } from '../../../protocol/bytes.js';
import { array, bytes, codec, type Codec, fixed, type Infer, record, uint } from '../../../protocol/codec.js';
import { LIMITS } from '../../../protocol/limits.js';
import { damaged, load, type Store } from '../../../storage/store.js';
import type { LastResults } from './last-results.js';
import { LAST_RESULT_ROW_BYTES } from './last-results.js';
import type { Ledger } from './ledger.js';

const CHUNK_ROWS = 8192;
const CHUNK_BYTES = 2 ** 20;
const MAX_CHUNKS = 200_000;
/** The one before the latest stays, so that a peer in mid-transfer and one a step behind find a match. */
const KEPT_CHECKPOINTS = 2;

const hashShape = fixed(HASH_BYTES);
const chunksShape = array(hashShape, MAX_CHUNKS);

const manifestFields = {
  index: uint(),
  position: uint(),
  height: uint(),
  digest: hashShape,
  clients: uint(LIMITS.clients),
  recent: array(record({ digest: hashShape, position: uint(), expiry: uint() }), 2 * BATCH_LIFETIME),
  ordering: bytes(4 * CHUNK_BYTES),
  directory: chunksShape,
  deduplication: chunksShape,
  application: chunksShape,
};
const resultsShape = record({ digest: hashShape, words: chunksShape, long: chunksShape });
const v1Format = codec(record({ version: uint(1), ...manifestFields }));
const v2Format = codec(record({ version: uint(2), ...manifestFields, results: resultsShape }));
export type Manifest = Infer<typeof v1Format> & { results?: Infer<typeof resultsShape> };

/** A state without results is written as version 1, so that servers upgraded at any height get the same bytes. */
export const manifestFormat: Codec<Manifest> = {
  encode: ({ results, ...rest }) => (results ? v2Format.encode({ ...rest, results }) : v1Format.encode(rest)),
  decode: (bytes) => v1Format.decode(bytes) ?? v2Format.decode(bytes),
};

export interface CheckpointId {
  readonly index: number;
  /** The hash of the manifest. */
  readonly digest: Buffer;
}

const idShape = record({ index: uint(), digest: hashShape });
const [idFormat, listFormat] = [codec(idShape), codec(array(idShape, KEPT_CHECKPOINTS))];
const [LIST, STABLE, CHUNKS] = ['checkpoint/list', 'checkpoint/stable', 'checkpoint/chunk/'];

export function chunksOf(manifest: Manifest): Buffer[] {
  const { directory, deduplication, application, results } = manifest;
  return [directory, deduplication, application, results?.words ?? [], results?.long ?? []].flat();
}

export class Checkpoints {
  /** Oldest first. */
  list: readonly CheckpointId[];
  /** The latest that a quorum held. The log below it may be gone, so it stays until a later one is stable. */
  private stable: CheckpointId | undefined;
  /** Chunks of a transfer under way, which no stored checkpoint names yet. */
  pinned: readonly Buffer[] = [];

  constructor(private readonly store: Store) {
    this.list = load(store, LIST, listFormat) ?? [];
    this.stable = load(store, STABLE, idFormat);
  }

  /** All that this server can serve, oldest first. */
  get held(): CheckpointId[] {
    const { stable, list } = this;
    return stable && stable.index < list[0].index ? [stable, ...list] : [...list];
  }

  markStable(id: CheckpointId): void {
    this.store.put(STABLE, idFormat.encode((this.stable = id)));
  }

  hasChunk(digest: Buffer): boolean {
    return this.store.has(CHUNKS + hex(digest));
  }

  chunk(digest: Buffer): Buffer | undefined {
    return this.store.get(CHUNKS + hex(digest));
  }

  putChunk(chunk: Buffer, digest: Buffer = hash(chunk)): Buffer {
    if (!this.hasChunk(digest)) this.store.put(CHUNKS + hex(digest), chunk);
    return digest;
  }

  manifest({ index, digest }: CheckpointId): Manifest {
    const manifest = manifestFormat.decode(this.required(digest));
    if (!manifest) throw damaged(`checkpoint at decision ${index}`);
    return manifest;
  }

  /** Makes a checkpoint, all of whose chunks are stored, the latest. */
  commit(id: CheckpointId): void {
    const list = [...this.list, id].slice(-KEPT_CHECKPOINTS);
    this.store.put(LIST, listFormat.encode(list));
    this.list = list;
    const named = this.held.flatMap((kept) => [kept.digest, ...chunksOf(this.manifest(kept))]);
    const needed = new Set([...named, ...this.pinned].map((digest) => CHUNKS + hex(digest)));
    for (const key of this.store.keys(CHUNKS, 8 * MAX_CHUNKS)) if (!needed.has(key)) this.store.remove(key);
  }

  /**
   * Captures the ledger as it is now. Each step of the result stores one chunk, while the ledger moves on;
   * the last commits.
   */
  capture(ledger: Ledger, ordering: Buffer): Iterator<void> {
    const { index, position, height, digest } = ledger;
    const snapshot = asBuffer(ledger.application.snapshot());
    const recent = Array.from(ledger.recent, ([key, entry]) => ({
      digest: Buffer.from(key, 'hex'),
      ...entry,
    }));
    const { lastResults } = ledger;
    const results = lastResults.digest && { digest: lastResults.digest, words: [], long: [] };
    const state = {
      version: results ? 2 : 1,
      results,
      index,
      position,
      height,
      digest,
      clients: ledger.directory.size,
    };
    ledger.workBytes = 0;
    ledger.appSnapshotBytes = snapshot.length;
    ledger.deduplication.freeze();
    lastResults.words.freeze();
    const chunks = { directory: [], deduplication: [], application: [] };
    return this.write(
      ledger,
      { ...state, recent, ordering, ...chunks },
      snapshot,
      lastResults.longChunks(CHUNK_BYTES),
    );
  }

  restore(ledger: Ledger, manifest: Manifest): void {
    const { index, position, height, digest, clients } = manifest;
    const { directory, deduplication } = ledger;
    deduplication.thaw();
    deduplication.reserve(clients);
    manifest.directory.forEach((chunk, i) => {
      const [first, count] = [i * CHUNK_ROWS, Math.min(CHUNK_ROWS, clients - i * CHUNK_ROWS)];
      if (first + count > directory.size) directory.append(this.required(chunk), first);
      deduplication.restoreChunk(first, this.required(manifest.deduplication[i]));
    });
    this.restoreResults(ledger.lastResults, manifest);
    const snapshot = Buffer.concat(manifest.application.map((chunk) => this.required(chunk)));
    ledger.application.restore(snapshot);
    Object.assign(ledger, {
      index,
      position,
      height,
      digest,
      workBytes: 0,
      appSnapshotBytes: snapshot.length,
    });
    ledger.recent = new Map(manifest.recent.map(({ digest, ...entry }) => [hex(digest), entry]));
  }

  private restoreResults(lastResults: LastResults, { clients, results }: Manifest): void {
    lastResults.words.thaw();
    lastResults.digest = results?.digest;
    lastResults.restoreLong(results?.long.map((digest) => this.required(digest)) ?? []);
    // A server that has drifted may have results where its peers have none.
    lastResults.words.pages = [];
    if (!results) return;
    lastResults.words.reserve(clients);
    results.words.forEach((digest, i) => {
      const chunk = this.required(digest);
      chunk.copy(lastResults.words.rows(i * CHUNK_ROWS, chunk.length / LAST_RESULT_ROW_BYTES));
    });
  }

  private *write(
    ledger: Ledger,
    manifest: Manifest,
    snapshot: Buffer,
    longResults: Iterable<Buffer>,
  ): Iterator<void> {
    for (let first = 0; first < manifest.clients; first += CHUNK_ROWS) {
      const count = Math.min(CHUNK_ROWS, manifest.clients - first);
      manifest.deduplication.push(this.putChunk(ledger.deduplication.frozenChunk(first, count)));
      manifest.results?.words.push(this.putChunk(ledger.lastResults.words.frozenRows(first, count)));
      yield;
    }
    ledger.deduplication.thaw();
    ledger.lastResults.words.thaw();
    for (const chunk of longResults) {
      manifest.results!.long.push(this.putChunk(chunk));
      yield;
    }

    const latest = this.list.at(-1);
    const previous = latest && this.manifest(latest);
    manifest.directory = previous?.directory.slice(0, Math.floor(previous.clients / CHUNK_ROWS)) ?? [];
    for (let first = manifest.directory.length * CHUNK_ROWS; first < manifest.clients; first += CHUNK_ROWS) {
      const count = Math.min(CHUNK_ROWS, manifest.clients - first);
      manifest.directory.push(this.putChunk(ledger.directory.chunk(first, count)));
      yield;
    }
    for (let start = 0; start < snapshot.length; start += CHUNK_BYTES) {
      manifest.application.push(this.putChunk(snapshot.subarray(start, start + CHUNK_BYTES)));
      yield;
    }
    this.commit({ index: manifest.index, digest: this.putChunk(manifestFormat.encode(manifest)) });
  }

  private required(digest: Buffer): Buffer {
    const chunk = this.chunk(digest);
    if (!chunk) throw damaged(`checkpoint chunk ${hex(digest)}`);
    return chunk;
  }
}
