import { setImmediate } from 'node:timers/promises';

const TURN_MS = 20;

/** Gives the items of a long loop, and lets links and signals be heard between them. Throws once `signal` aborts. */
export async function* unhurried<T>(items: Iterable<T>, signal?: AbortSignal): AsyncGenerator<T> {
  let sinceMs = performance.now();
  for (const item of items) {
    if (performance.now() - sinceMs > TURN_MS) sinceMs = await setImmediate().then(() => performance.now());
    signal?.throwIfAborted();
    yield item;
  }
}
