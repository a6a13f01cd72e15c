import type { Ordering } from '../../../actors/ordering/port.js';
import type { Behaviour } from '../../../actors/runtime/actor.js';
import { hex } from '../../../protocol/bytes.js';
import type { BaselineContext } from '../baseline.js';
import { walkMessages } from './client-messages.js';
import { type Batch, batchFormat, certificateFormat, type Send, type Wanted } from './messages.js';

type In = { readonly type: 'decided'; readonly index: number } | Batch<'retrieved'>;

/** The store has this key once the batch has been delivered. */
export const deliveredKey = (digest: Buffer): string => `narwhal/delivered/${hex(digest)}`;

/** Delivers each ordered batch once. As in the paper's Narwhal, a message that is in two batches comes twice. */
export function deliverer(
  { store, loadClient, deliver }: BaselineContext,
  ordering: Ordering,
): Behaviour<In, Wanted | Send> {
  return {
    name: 'deliverer',
    start(self) {
      let [next, decided] = [1, 0];
      /** The batches of the decision at hand, in order. */
      const due = new Map<string, Batch<'retrieved'> | undefined>();

      function advance(): void {
        for (const [key, retrieved] of due) {
          if (!retrieved) return;
          const { tags, messages } = batchFormat.decode(retrieved.batch)!;
          due.delete(key);
          store.put(key, Buffer.of(1));
          deliver(retrieved.digest, walkMessages(messages)!);
          self.when(store.flush(), () =>
            self.emit({ type: 'send', to: [loadClient], message: { type: 'delivered', tags } }),
          );
        }
        while (due.size === 0 && next <= decided) {
          for (const payload of ordering.read(next++)!.payloads) {
            const certificate = certificateFormat.decode(payload)!;
            const key = deliveredKey(certificate.digest);
            if (due.has(key) || store.has(key)) continue;
            due.set(key, undefined);
            self.emit({ type: 'wanted', ...certificate });
          }
        }
      }

      return {
        decided({ index }) {
          decided = index;
          advance();
        },
        retrieved(retrieved) {
          due.set(deliveredKey(retrieved.digest), retrieved);
          advance();
        },
      };
    },
  };
}
