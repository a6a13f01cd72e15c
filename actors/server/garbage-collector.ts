import { unsealBatch } from '../../protocol/batch.js';
import type { Orphaned } from '../broker/messages.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerNeeds } from './context.js';
import type { Delivered, Restored, Stable } from './messages.js';

const REMOVALS_PER_TURN = 32;
/** A promised batch that is still there after one to two such periods has lost its broker. */
const ORPHAN_CHECK_MS = 20_000;
/** Bounds the decisions that hold no batch, which retention does not see. */
const MAX_KEPT_DECISIONS = 2 ** 20;

/** Frees what no correct server can need any more. */
export function garbageCollector(
  context: ServerNeeds<'ledger' | 'history' | 'shelf' | 'promises' | 'retentionBytes', 'logTail'>,
): Behaviour<Stable | Delivered | Restored, Orphaned> {
  const { ledger, history, shelf, promises, retentionBytes } = context;
  const { logTail } = context.own;
  return {
    name: 'garbage-collector',
    start(self) {
      let stableIndex = 0;
      let isPruning = false;
      let seen = new Set<string>();

      /** Below a stable checkpoint, a peer that needs a batch can take the checkpoint instead. */
      function prune(): void {
        isPruning = false;
        for (let removed = 0; removed < REMOVALS_PER_TURN; removed++) {
          const [oldest, { prunedIndex, bytes }] = [history.oldest(), history.extent];
          const isCutOff = !!oldest && oldest.index <= prunedIndex;
          if (logTail.history.removeInherited(!isCutOff && bytes > retentionBytes)) continue;
          if (!oldest || oldest.index > stableIndex || (!isCutOff && bytes <= retentionBytes)) return;
          logTail.history.removeOldest(oldest);
          logTail.ordering.prune(oldest.index);
        }
        isPruning = true;
        self.defer(prune);
      }

      function collect(): void {
        if (!isPruning) prune();
      }

      // On an idle cluster nothing expires, so the server has such a batch ordered, which frees it too.
      self.every(ORPHAN_CHECK_MS, () => {
        for (const [key, promise] of promises) {
          const bytes = seen.has(key) && ledger.awaits(promise) && shelf.get(promise.digest);
          if (!bytes) continue;
          const parcel = {
            kind: promise.kind,
            body: unsealBatch(bytes)!.body,
            root: promise.root,
            signatures: 0,
          };
          self.emit({ type: 'orphaned', parcel, bytes, digest: promise.digest, expiry: promise.expiry });
        }
        seen = new Set(promises.keys());
      });

      return {
        delivered: collect,
        restored: collect,
        stable({ index }) {
          stableIndex = index;
          if (index > MAX_KEPT_DECISIONS) logTail.ordering.prune(index - MAX_KEPT_DECISIONS);
          collect();
        },
      };
    },
  };
}
