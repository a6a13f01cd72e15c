import { hex } from '../../../protocol/bytes.js';
import { fetchValue, type Store } from '../../../storage/store.js';
import type { Peer } from '../../../transport/ports.js';
import { quotaHolder } from '../../runtime/accounts.js';
import { withinQuota } from '../support/quota.js';
import { batchKey } from './history.js';
import type { LedgerView } from './ledger.js';

/** The batches that wait in memory for their turn. One leaves by itself as it is delivered. */
export class Shelf {
  private readonly cache = new Map<string, { bytes: Buffer; holder: Peer; sinceMs: number }>();

  constructor(
    private readonly store: Pick<Store, 'get' | 'getLater'>,
    ledger: Pick<LedgerView, 'moved$'>,
  ) {
    ledger.moved$.subscribe((delivered) => delivered && this.cache.delete(hex(delivered)));
  }

  /** Finds those on disk too: the promised ones, and the delivered ones as long as they are kept. */
  get(digest: Buffer): Buffer | undefined {
    return this.cache.get(hex(digest))?.bytes ?? this.store.get(batchKey(digest));
  }

  /** What `get` gives, without holding up the thread. */
  fetch(digest: Buffer): Buffer | undefined | Promise<Buffer | undefined> {
    return this.cache.get(hex(digest))?.bytes ?? fetchValue(this.store, batchKey(digest));
  }

  /** Over its quota, a sender pushes out its own oldest batch. Peers have it, should it be ordered. */
  hold(digest: Buffer, bytes: Buffer, from: Peer, nowMs: number): void {
    if (this.cache.has(hex(digest))) return;
    const holder = quotaHolder(from);
    this.cache.set(hex(digest), { bytes, holder, sinceMs: nowMs });
    const held = [...this.cache].filter(([, entry]) => entry.holder === holder);
    while (!withinQuota(held.map(([, entry]) => entry.bytes.length))) this.cache.delete(held.shift()![0]);
  }

  dropHeldBefore(timeMs: number): void {
    for (const [key, { sinceMs }] of this.cache) if (sinceMs < timeMs) this.cache.delete(key);
  }
}
