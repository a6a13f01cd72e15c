import { hex } from '../../../protocol/bytes.js';
import type { Store } from '../../../storage/store.js';
import type { Accounts } from '../../runtime/accounts.js';
import type { Message, Self } from '../../runtime/actor.js';
import { perform, type Task } from '../../runtime/task.js';
import { type CheckpointId, chunksOf } from '../support/manifest.js';
import type { ChunksView } from './chunks.js';
import { Downloads } from './downloads.js';
import type { Pins } from './pins.js';

const CHUNKS_AT_ONCE = 8;
/** A transfer that stands still for this long starts over with the newest checkpoint. */
const PATIENCE_MS = 3000;

/** A checkpoint that is known to be true, and whom to ask for it. */
export interface Offer {
  readonly checkpoint: CheckpointId;
  readonly sources: readonly number[];
}

/** The newest checkpoint after `index` that so many servers hold. With f+1, one of them is correct. */
export function provenOffer(
  reports: Iterable<readonly [server: number, { readonly checkpoints: readonly CheckpointId[] }]>,
  index: number,
  plurality: number,
): Offer | undefined {
  const offers = new Map<string, { checkpoint: CheckpointId; sources: Set<number> }>();
  for (const [server, report] of reports) {
    for (const checkpoint of report.checkpoints.filter((held) => held.index > index)) {
      const key = `${checkpoint.index}/${hex(checkpoint.digest)}`;
      offers.set(key, { checkpoint, sources: (offers.get(key)?.sources ?? new Set<number>()).add(server) });
    }
  }
  const proven = [...offers.values()].filter(({ sources }) => sources.size >= plurality);
  const [newest] = proven.sort((a, b) => b.checkpoint.index - a.checkpoint.index);
  return newest && { checkpoint: newest.checkpoint, sources: [...newest.sources] };
}

interface TransferPorts {
  readonly store: Pick<Store, 'flush'>;
  readonly chunks: ChunksView;
  readonly pins: Pins;
  readonly accounts: Pick<Accounts, 'blame'>;
  readonly ask: (server: number, digest: Buffer) => void;
  /** Every chunk is stored. It may be called again. */
  readonly onComplete: (checkpoint: CheckpointId) => void;
}

/** Fetches the manifest and the chunks of one checkpoint at a time. */
export class Transfer {
  private readonly downloads: Downloads;
  /** `missing` is undefined until the manifest is here. */
  private current: (Offer & { missing?: Buffer[]; movedAtMs: number }) | undefined;

  constructor(
    private readonly self: Pick<Self<Message>, 'after' | 'now' | 'when' | 'defer'>,
    private readonly ports: TransferPorts,
  ) {
    this.downloads = new Downloads(self, ports.accounts, ports.ask);
  }

  get checkpoint(): CheckpointId | undefined {
    return this.current?.checkpoint;
  }

  get isMoving(): boolean {
    return this.self.now() < (this.current?.movedAtMs ?? -Infinity) + PATIENCE_MS;
  }

  /** With no offer, it stops. */
  switchTo(offer: Offer | undefined): void {
    const { current, downloads } = this;
    if (offer && current?.checkpoint.digest.equals(offer.checkpoint.digest) && downloads.size > 0) {
      // Only more sources are worth a restart; otherwise slow ones keep their growing timeouts.
      if (offer.sources.length <= current.sources.length) return;
    }
    downloads.clear();
    this.current = offer && { ...offer, movedAtMs: this.self.now() };
    this.ports.pins.incoming = offer ? [offer.checkpoint.digest] : [];
    this.fetchMore();
  }

  receive(
    { from, digest, bytes }: { from: number; digest: Buffer; bytes: Buffer | null },
    digestsOf: (all: Buffer[]) => Task<Buffer[]>,
  ): void {
    const { self, ports } = this;
    perform(self, this.downloads.receive(from, digest, bytes, digestsOf), (chunk) => {
      if (!chunk || !this.current) return;
      ports.pins.receive(chunk, digest);
      this.current.movedAtMs = self.now();
      self.when(ports.store.flush(), () => this.fetchMore());
    });
  }

  private fetchMore(): void {
    const [{ current, downloads }, { chunks, pins, onComplete }] = [this, this.ports];
    if (!current) return;
    const { checkpoint, sources } = current;
    if (!current.missing) {
      if (!chunks.has(checkpoint.digest)) return downloads.want(checkpoint.digest, sources);
      current.missing = chunksOf(chunks.manifest(checkpoint));
      pins.incoming = [checkpoint.digest, ...current.missing];
    }
    while (downloads.size < CHUNKS_AT_ONCE && current.missing.length > 0) {
      const digest = current.missing.pop()!;
      if (!chunks.has(digest)) downloads.want(digest, sources);
    }
    if (downloads.size === 0) onComplete(checkpoint);
  }
}
