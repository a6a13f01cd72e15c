import { createRequire } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { asError } from './errors.js';
import { PAIR_BYTES, type PairHasher, referencePairHasher } from './reference-hasher.js';

/** hashtree has no binary for some platforms, and picks its code by CPU, so it must pass a test first. */
export function choosePairHasher(): PairHasher {
  try {
    const { hashInto } = createRequire(import.meta.url)('@chainsafe/hashtree') as { hashInto: PairHasher };
    // 31 pairs go through its 16-, 8-, 4-, 2- and 1-lane code.
    const pairs = Uint8Array.from({ length: 31 * PAIR_BYTES }, (_, i) => i % 251);
    const [fast, slow] = [Buffer.alloc(pairs.length / 2), Buffer.alloc(pairs.length / 2)];
    hashInto(pairs, fast);
    referencePairHasher(pairs, slow);
    if (!fast.equals(slow)) throw new Error('it failed its test');
    return hashInto;
  } catch (error) {
    const cause = asError(error).message.split('\n')[0];
    if (isMainThread)
      process.emitWarning(
        `Hashing in JavaScript, which is slower, as hashtree is unusable (${cause}).`,
        'ChopChopWarning',
      );
    return referencePairHasher;
  }
}
