import { randomBytes } from 'node:crypto';
import { realCrypto, SEED_BYTES } from '../protocol/crypto.js';

export type Report = (line: string) => void;

export function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(share * values.length))];
}

export function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

export function cpuMsOf(work: () => void): number {
  const before = cpuMs();
  work();
  return cpuMs() - before;
}

/** For work on this thread alone, while other threads of the process are busy. Either clock can only overstate it. */
export function threadMsOf(work: () => void): number {
  const startMs = performance.now();
  return Math.min(cpuMsOf(work), performance.now() - startMs);
}

export function medianCpuMs(runs: number, work: () => void): number {
  return percentile(
    Array.from({ length: runs }, () => cpuMsOf(work)),
    0.5,
  );
}

export function demand(holds: boolean, what: string): void {
  if (!holds) throw new Error(`The benchmark failed: ${what}.`);
}

const SLICE_EVERY_MS = 250;
const SLICE_CHECKS = 40;

/** The CPU time of one check, as the median of the slices taken. */
class Yardstick {
  private readonly slicesMs: number[] = [];

  constructor(
    private readonly check: () => boolean,
    private readonly checks: number,
    private readonly msOf: (work: () => void) => number = cpuMsOf,
  ) {}

  get ms(): number {
    return percentile(this.slicesMs, 0.5) / this.checks;
  }

  slice(): void {
    // The first check fills the caches.
    demand(this.check(), 'a good signature was refused');
    this.slicesMs.push(this.msOf(() => Array.from({ length: this.checks }, this.check)));
  }
}

/**
 * Runs `work`, and measures libsodium in short slices all through it. A shared machine's speed drifts by
 * half within a minute, so a rate taken before or after would say little.
 */
export async function besideEd25519<T>(
  work: () => Promise<T>,
  msOf?: (work: () => void) => number,
): Promise<[result: T, verifiesPerCpuSecond: number]> {
  const [signer, signed] = [realCrypto.signer(randomBytes(SEED_BYTES)), randomBytes(32)];
  const signature = signer.sign(signed);
  const yardstick = new Yardstick(
    () => realCrypto.verify(signer.signingKey, signed, signature),
    SLICE_CHECKS,
    msOf,
  );
  yardstick.slice();
  const slicing = setInterval(() => yardstick.slice(), SLICE_EVERY_MS);
  return [await work().finally(() => clearInterval(slicing)), 1000 / yardstick.ms];
}

export function blsYardstick(): Yardstick {
  const [signer, signed] = [realCrypto.signer(randomBytes(SEED_BYTES)), randomBytes(32)];
  const share = signer.multiSign(signed);
  return new Yardstick(() => realCrypto.multiVerify(signer.multiKey, signed, share), 2);
}
