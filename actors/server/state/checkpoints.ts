import { array, codec } from '../../../protocol/codec.js';
import { load, type Store } from '../../../storage/store.js';
import {
  CHUNK_BYTES,
  CHUNK_ROWS,
  type CheckpointId,
  checkpointIdShape,
  chunksOf,
  type Manifest,
  manifestFormat,
} from '../support/manifest.js';
import { Chunks, type ChunksView } from './chunks.js';
import type { LedgerImage } from './ledger.js';
import { Pins } from './pins.js';

/** The one before the latest stays, so that a peer in mid-transfer and one a step behind find a match. */
const KEPT_CHECKPOINTS = 2;
const LIST = 'checkpoint/list';
const listFormat = codec(array(checkpointIdShape, KEPT_CHECKPOINTS));

export interface CheckpointsView {
  /** All that this server can serve, oldest first. */
  readonly held: readonly CheckpointId[];
  readonly chunks: ChunksView;
}

/** A server's latest checkpoints. */
export class Checkpoints implements CheckpointsView {
  /** Oldest first. */
  list: readonly CheckpointId[];
  readonly chunks: Chunks;

  constructor(
    private readonly store: Store,
    private readonly pins: Readonly<Pick<Pins, 'stable' | 'incoming'>> = new Pins(store),
  ) {
    this.list = load(store, LIST, listFormat) ?? [];
    this.chunks = new Chunks(store);
  }

  get held(): CheckpointId[] {
    const [{ stable }, { list }] = [this.pins, this];
    return stable && stable.index < list[0].index ? [stable, ...list] : [...list];
  }

  get latest(): Manifest | undefined {
    const id = this.list.at(-1);
    return id && this.chunks.manifest(id);
  }

  /** Makes a checkpoint, all of whose chunks are stored, the latest. */
  commit(id: CheckpointId): void {
    const list = [...this.list, id].slice(-KEPT_CHECKPOINTS);
    this.store.put(LIST, listFormat.encode(list));
    this.list = list;
    const named = this.held.flatMap((kept) => [kept.digest, ...chunksOf(this.chunks.manifest(kept))]);
    this.chunks.keepOnly([...named, ...this.pins.incoming]);
  }

  /** Each step stores one chunk of the image, while the ledger moves on; the last commits. */
  *write(image: LedgerImage, ordering: Buffer): Iterator<void> {
    const { chunks } = this;
    const { head, resultsDigest, snapshot } = image;
    const manifest: Manifest = {
      ...head,
      version: resultsDigest ? 2 : 1,
      results: resultsDigest && { digest: resultsDigest, words: [], long: [] },
      ordering,
      directory: [],
      deduplication: [],
      application: [],
    };
    for (let first = 0; first < head.clients; first += CHUNK_ROWS) {
      const count = Math.min(CHUNK_ROWS, head.clients - first);
      manifest.deduplication.push(chunks.put(image.deduplicationRows(first, count)));
      manifest.results?.words.push(chunks.put(image.resultRows(first, count)));
      yield;
    }
    image.releaseRows();
    for (const chunk of image.longResults) {
      manifest.results!.long.push(chunks.put(chunk));
      yield;
    }

    const previous = this.latest;
    manifest.directory = previous?.directory.slice(0, Math.floor(previous.clients / CHUNK_ROWS)) ?? [];
    for (let first = manifest.directory.length * CHUNK_ROWS; first < head.clients; first += CHUNK_ROWS) {
      const count = Math.min(CHUNK_ROWS, head.clients - first);
      manifest.directory.push(chunks.put(image.directoryRows(first, count)));
      yield;
    }
    for (let start = 0; start < snapshot.length; start += CHUNK_BYTES) {
      manifest.application.push(chunks.put(snapshot.subarray(start, start + CHUNK_BYTES)));
      yield;
    }
    this.commit({ index: head.index, digest: chunks.put(manifestFormat.encode(manifest)) });
  }
}
