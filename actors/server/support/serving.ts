import type { Message, Self } from '../../runtime/actor.js';
import { Conveyor, type Task, valuesOf } from '../../runtime/task.js';

/** A read is paid for only once it is sent, and commits wait behind it on the disk's thread. */
const READS_AT_ONCE = 4;
/** Twice what a correct server asks for at a time. */
const MOST_WAITING = 64;

/** Answers each server's requests for stored things, a few at a time. */
export function serving(
  self: Pick<Self<Message>, 'when' | 'defer' | 'metrics'>,
  fetch: (digest: Buffer) => Buffer | undefined | Promise<Buffer | undefined>,
  answer: (to: number, digest: Buffer, bytes: Buffer | null) => void,
): (from: number, digest: Buffer) => void {
  const conveyors = new Map<number, Conveyor<Buffer>>();

  function* serve(to: number, digests: readonly Buffer[]): Task {
    for (let start = 0; start < digests.length; start += READS_AT_ONCE) {
      const some = digests.slice(start, start + READS_AT_ONCE);
      const found = yield* valuesOf(some.map(fetch));
      some.forEach((digest, i) => answer(to, digest, found[i] ?? null));
    }
  }

  return (from, digest) => {
    if (!conveyors.has(from)) conveyors.set(from, new Conveyor(self, (digests) => serve(from, digests)));
    const conveyor = conveyors.get(from)!;
    if (conveyor.items.length < MOST_WAITING) conveyor.add(digest);
    else self.metrics.refuse('mailbox-full');
  };
}
