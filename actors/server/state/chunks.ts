import { hash, hex } from '../../../protocol/bytes.js';
import { damaged, fetchValue, type Store } from '../../../storage/store.js';
import { type Task, valuesOf } from '../../runtime/task.js';
import { type CheckpointId, type Manifest, manifestFormat, MAX_CHUNKS } from '../support/manifest.js';

const CHUNKS = 'checkpoint/chunk/';

export type ChunksView = Pick<Chunks, 'has' | 'get' | 'required' | 'load' | 'fetch' | 'manifest'>;

/** The pieces of checkpoints on disk. Each is under its own hash, so nothing that is put here changes another. */
export class Chunks {
  constructor(private readonly store: Store) {}

  has(digest: Buffer): boolean {
    return this.store.has(CHUNKS + hex(digest));
  }

  get(digest: Buffer): Buffer | undefined {
    return this.store.get(CHUNKS + hex(digest));
  }

  required(digest: Buffer): Buffer {
    const chunk = this.get(digest);
    if (!chunk) throw damaged(`checkpoint chunk ${hex(digest)}`);
    return chunk;
  }

  /** What `get` gives, without holding up the thread. */
  fetch(digest: Buffer): Buffer | undefined | Promise<Buffer | undefined> {
    return fetchValue(this.store, CHUNKS + hex(digest));
  }

  /** What `required` gives for each, read at the same time. */
  *load(digests: readonly Buffer[]): Task<Buffer[]> {
    const loaded = yield* valuesOf(digests.map((digest) => this.fetch(digest)));
    return loaded.map((chunk, i) => chunk ?? this.required(digests[i]));
  }

  manifest({ index, digest }: CheckpointId): Manifest {
    const manifest = manifestFormat.decode(this.required(digest));
    if (!manifest) throw damaged(`checkpoint at decision ${index}`);
    return manifest;
  }

  put(chunk: Buffer, digest: Buffer = hash(chunk)): Buffer {
    if (!this.has(digest)) this.store.put(CHUNKS + hex(digest), chunk);
    return digest;
  }

  keepOnly(digests: readonly Buffer[]): void {
    const needed = new Set(digests.map((digest) => CHUNKS + hex(digest)));
    for (const key of this.store.keys(CHUNKS, 8 * MAX_CHUNKS)) if (!needed.has(key)) this.store.remove(key);
  }
}
