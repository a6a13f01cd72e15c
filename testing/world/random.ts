import { hash } from '../../protocol/bytes.js';

/** A seeded source of chance (sfc32). */
export class Random {
  private readonly state: Int32Array;

  constructor(private readonly seed: number | string) {
    const bytes = hash(Buffer.from(String(seed)));
    this.state = Int32Array.from({ length: 4 }, (_, i) => bytes.readInt32LE(4 * i));
  }

  /** An independent source: drawing from one does not shift the other. */
  fork(name: string): Random {
    return new Random(`${this.seed}/${name}`);
  }

  /** From 0 up to, but not including, 1. */
  next(): number {
    const s = this.state;
    const result = (s[0] + s[1] + s[3]++) >>> 0;
    s[0] = s[1] ^ (s[1] >>> 9);
    s[1] = s[2] + (s[2] << 3);
    s[2] = ((s[2] << 21) | (s[2] >>> 11)) + result;
    return result / 2 ** 32;
  }

  /** A whole number from `least` to `most`, both included. */
  between(least: number, most: number): number {
    return least + Math.floor(this.next() * (most - least + 1));
  }

  chance(probability: number): boolean {
    return probability > 0 && this.next() < probability;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.between(0, items.length - 1)];
  }

  bytes(length: number): Buffer {
    return Buffer.from(Array.from({ length }, () => this.between(0, 255)));
  }
}
