import type { Committee } from '../../../protocol/committee.js';
import type { Links } from '../../../transport/ports.js';
import { population } from '../../population.js';
import type { Load } from '../baseline.js';
import { framedBytes, makeMessages } from './client-messages.js';
import { BATCH_BYTES, wire } from './messages.js';

const BUNDLES_PER_BATCH = 10;

/**
 * Stands for all clients. It gives the workers in turn a batch's worth of messages at once, so that, as under a load
 * broker, no time goes into waiting for a batch to fill.
 */
export function loadsFor(
  links: Links,
  committee: Committee,
  { messageBytes, isSigned }: { messageBytes: number; isSigned: boolean },
): () => Load {
  const size = framedBytes(messageBytes, isSigned);
  const perBundle = Math.max(1, Math.floor(BATCH_BYTES / BUNDLES_PER_BATCH / size));
  const bundles = Math.floor(BATCH_BYTES / (perBundle * size));
  /** By tag, what to call with each server that has delivered it. */
  const waiting = new Map<number, (server: number) => void>();
  links.received$.subscribe(({ from, bytes }) => {
    const message = wire.decode(bytes);
    if (message?.type === 'delivered') for (const tag of message.tags) waiting.get(tag)?.(from);
  });

  function deliveryOf(tag: number): Promise<void> {
    const servers = new Set<number>();
    return new Promise((resolve) =>
      waiting.set(tag, (server) => {
        if (servers.add(server).size < committee.plurality) return;
        waiting.delete(tag);
        resolve();
      }),
    );
  }

  let made = 0;
  return () => {
    const [worker, firstTag] = [made % committee.size, made++ * bundles];
    const frames = Array.from({ length: bundles }, (_, i) => {
      const signing = isSigned ? { people: population(0), sequence: firstTag + i } : undefined;
      return wire.encode({
        type: 'bundle',
        tag: firstTag + i,
        messages: makeMessages(perBundle, messageBytes, signing),
      });
    });
    return {
      messages: bundles * perBundle,
      async submit() {
        const deliveries = frames.map((_, i) => deliveryOf(firstTag + i));
        for (const frame of frames) links.send(worker, frame);
        await Promise.all(deliveries);
      },
    };
  };
}
