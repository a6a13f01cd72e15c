import { codec } from '../../../protocol/codec.js';
import { load, type Store } from '../../../storage/store.js';
import { type CheckpointId, checkpointIdShape } from '../support/manifest.js';
import { Chunks } from './chunks.js';

const STABLE = 'checkpoint/stable';
const idFormat = codec(checkpointIdShape);

/** What a server keeps for the sake of transfers, beside its own latest checkpoints. */
export class Pins {
  /** The latest that a quorum held. The log below it may be gone, so it stays until a later one is stable. */
  stable: CheckpointId | undefined;
  /** Chunks of a transfer under way, which no stored checkpoint names yet. */
  incoming: readonly Buffer[] = [];
  private readonly chunks: Chunks;

  constructor(private readonly store: Store) {
    this.stable = load(store, STABLE, idFormat);
    this.chunks = new Chunks(store);
  }

  markStable(id: CheckpointId): void {
    this.store.put(STABLE, idFormat.encode((this.stable = id)));
  }

  /** Stores one of the incoming chunks, whose digest the caller has checked. */
  receive(chunk: Buffer, digest: Buffer): void {
    this.chunks.put(chunk, digest);
  }
}
