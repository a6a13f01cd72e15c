import { type Crypto, realCrypto } from '../../protocol/crypto.js';
import { type Task, valueOf } from '../runtime/task.js';
import { type ChoreInput, type ChoreName, type ChoreOutput, runChore } from './chores.js';
import { inlineVerifier, type Verifier } from './verifier.js';

/** Shares chores out among the workers, or does them in place if they are short. The results are the same. */
export class Crew {
  constructor(
    private readonly verifier: Pick<Verifier, 'run' | 'parallelism' | 'shortPathBytes'>,
    private readonly crypto: Crypto,
  ) {}

  get size(): number {
    return this.verifier.parallelism;
  }

  isShort(bytes: number): boolean {
    return bytes < this.verifier.shortPathBytes;
  }

  /** Into how many shares work on so many bytes is worth dividing. */
  sharesOf(bytes: number): number {
    const { parallelism, shortPathBytes } = this.verifier;
    return this.isShort(bytes) ? 1 : Math.min(parallelism, Math.ceil((1 + bytes) / (1 + 2 * shortPathBytes)));
  }

  /** The results, in the order of the items. `bytes` is how much they are to work on in all. */
  *map<N extends ChoreName>(name: N, items: readonly ChoreInput<N>[], bytes: number): Task<ChoreOutput<N>[]> {
    if (this.isShort(bytes) || items.length === 0)
      return items.map((item) => runChore(this.crypto, name, item));
    const shares = Math.min(this.verifier.parallelism, items.length);
    const startOf = (share: number): number => Math.floor((share * items.length) / shares);
    const jobs = Array.from({ length: shares }, (_, share) =>
      this.verifier.run('chores', { name, items: items.slice(startOf(share), startOf(share + 1)) }),
    );
    return (yield* valueOf(Promise.all(jobs))).flat() as ChoreOutput<N>[];
  }
}

/** Does every chore in place, so its tasks never wait. */
export const inPlace = new Crew(inlineVerifier(realCrypto), realCrypto);
