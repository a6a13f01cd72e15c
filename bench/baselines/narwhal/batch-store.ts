import type { Behaviour, Timer } from '../../../actors/runtime/actor.js';
import { hash, hex } from '../../../protocol/bytes.js';
import type { BaselineContext } from '../baseline.js';
import { type Batch, type Heard, MOST_BATCHES, type Send, storedStatement, type Wanted } from './messages.js';

/** An ordered batch that is not here is most likely on its way, so a signer is asked only this often. */
const FETCH_MS = 300;

type In = Heard<'batch'> | Heard<'askBatch'> | Batch<'made'> | Batch<'sound'> | Batch<'unsound'> | Wanted;

const keyOf = (digest: Buffer): string => `narwhal/batch/${hex(digest)}`;

/** Stores sound batches and signs for them. It hands them over once they are ordered, and fetches those it lacks. */
export function batchStore({
  committee,
  me,
  signer,
  store,
}: BaselineContext): Behaviour<In, Batch<'examine'> | Batch<'retrieved'> | Send> {
  return {
    name: 'batch-store',
    start(self) {
      /** Batches that have come and are not delivered yet. One that is being checked has no bytes here. */
      const held = new Map<string, { readonly origin: number; batch?: Buffer }>();
      const fetching = new Map<string, Timer>();

      function acknowledge(origin: number, digest: Buffer): void {
        self.when(store.flush(), () => {
          const signature = signer.sign(storedStatement(committee, digest));
          self.emit({ type: 'send', to: [origin], message: { type: 'stored', digest, signature } });
        });
      }

      function handOver(digest: Buffer, batch: Buffer): void {
        const key = keyOf(digest);
        fetching.get(key)?.cancel();
        fetching.delete(key);
        held.delete(key);
        self.emit({ type: 'retrieved', digest, batch });
      }

      function keep({ digest, batch }: Batch<'made' | 'sound'>): void {
        const key = keyOf(digest);
        const origin = held.get(key)?.origin ?? me;
        if (!store.has(key)) held.set(key, { origin, batch });
        store.put(key, batch);
        acknowledge(origin, digest);
        if (fetching.has(key)) handOver(digest, batch);
      }

      return {
        made: keep,
        sound: keep,
        unsound: ({ digest }) => void held.delete(keyOf(digest)),
        batch({ from, batch }) {
          const digest = hash(batch);
          const key = keyOf(digest);
          if (store.has(key)) return acknowledge(from, digest);
          const isOverShare =
            [...held.values()].filter(({ origin }) => origin === from).length >= MOST_BATCHES;
          if (held.has(key) || (isOverShare && !fetching.has(key))) return;
          held.set(key, { origin: from });
          self.emit({ type: 'examine', digest, batch });
        },
        wanted({ digest, signatures }) {
          const key = keyOf(digest);
          const batch = held.get(key)?.batch ?? store.get(key);
          if (batch) return handOver(digest, batch);
          let tries = me;
          function ask(): void {
            const { server } = signatures[tries++ % signatures.length];
            if (!held.has(key))
              self.emit({ type: 'send', to: [server], message: { type: 'askBatch', digest } });
          }
          fetching.set(key, self.every(FETCH_MS, ask));
        },
        askBatch({ from, digest }) {
          const batch = store.get(keyOf(digest));
          if (batch) self.emit({ type: 'send', to: [from], message: { type: 'batch', batch } });
        },
      };
    },
  };
}
