import { type Observable, Subject } from 'rxjs';
import { array, codec } from '../../../protocol/codec.js';
import { load, type Store } from '../../../storage/store.js';
import type { Task } from '../../runtime/task.js';
import type { Chunk } from '../../verifier/chores.js';
import type { Crew } from '../../verifier/crew.js';
import { inPlace } from '../../verifier/crew.js';
import {
  CHUNK_BYTES,
  CHUNK_ROWS,
  type CheckpointId,
  checkpointIdShape,
  chunksOf,
  type Manifest,
  manifestFormat,
} from '../support/manifest.js';
import { chunkParts, makeChunks, wavesOf } from '../support/row-chunks.js';
import { Chunks, type ChunksView } from './chunks.js';
import type { LedgerImage } from './ledger.js';
import { Pins } from './pins.js';

/** The one before the latest stays, so that a peer in mid-transfer and one a step behind find a match. */
const KEPT_CHECKPOINTS = 2;
const LIST = 'checkpoint/list';
const listFormat = codec(array(checkpointIdShape, KEPT_CHECKPOINTS));

/** Votes share the disk with a checkpoint, and wait for no more of it than this. */
const CHUNKS_PER_FLUSH = 16;

function* slicesOf(snapshot: Buffer): Generator<Buffer> {
  for (let start = 0; start < snapshot.length; start += CHUNK_BYTES)
    yield snapshot.subarray(start, start + CHUNK_BYTES);
}

function* singly(chunks: Iterable<Buffer>): Generator<Buffer[]> {
  for (const chunk of chunks) yield [chunk];
}

export interface CheckpointsView {
  /** All that this server can serve, oldest first. */
  readonly held: readonly CheckpointId[];
  readonly chunks: ChunksView;
  /** Each new latest one, before it is durable. */
  readonly committed$: Observable<CheckpointId>;
}

/** A server's latest checkpoints. */
export class Checkpoints implements CheckpointsView {
  /** Oldest first. */
  list: readonly CheckpointId[];
  readonly chunks: Chunks;
  private readonly committed = new Subject<CheckpointId>();
  readonly committed$: Observable<CheckpointId> = this.committed.asObservable();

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
    this.committed.next(id);
  }

  /** Stores the image's chunks while the ledger moves on, and commits in its last step. */
  *write(image: LedgerImage, ordering: Buffer, crew: Crew = inPlace): Task {
    const { head, results, snapshot } = image;
    const previous = this.latest;
    const kept = previous?.directory.slice(0, Math.floor(previous.clients / CHUNK_ROWS)) ?? [];
    const manifest: Manifest = {
      ...head,
      version: head.closing ? 3 : results ? 2 : 1,
      ordering,
      deduplication: yield* this.putAll(image.deduplication),
      results: results && {
        digest: results.digest,
        words: yield* this.putAll(results.words),
        long: yield* this.putJoined(crew, singly(results.long)),
      },
      directory: [
        ...kept,
        ...(yield* this.putJoined(crew, chunkParts(image.directory, head.clients, kept.length))),
      ],
      application: yield* this.putJoined(crew, singly(slicesOf(snapshot))),
    };
    this.commit({ index: head.index, digest: this.chunks.put(manifestFormat.encode(manifest)) });
  }

  /** Empties the list, so that each chunk's memory is free once it is on disk. */
  private *putAll(chunks: Chunk[]): Task<Buffer[]> {
    const digests: Buffer[] = [];
    while (chunks.length > 0) {
      for (const { bytes, digest } of chunks.splice(0, CHUNKS_PER_FLUSH))
        digests.push(this.chunks.put(bytes, digest));
      yield this.store.flush();
    }
    return digests;
  }

  private *putJoined(crew: Crew, allParts: Iterable<Buffer[]>): Task<Buffer[]> {
    const digests: Buffer[] = [];
    for (const wave of wavesOf(crew, allParts))
      digests.push(...(yield* this.putAll(yield* makeChunks(crew, wave))));
    return digests;
  }
}
