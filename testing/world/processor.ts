import type { Processor } from '../../actors/runtime/processor.js';
import { type JobOutput, runJob } from '../../actors/verifier/jobs.js';
import type { Verifier } from '../../actors/verifier/verifier.js';
import { hashed } from '../../protocol/bytes.js';
import type { Clock } from '../../protocol/clock.js';
import type { Crypto } from '../../protocol/crypto.js';

/** Milliseconds on one core of the machine that docs/performance.md describes. */
const COST_MS = {
  turn: 0.01,
  hashedByte: 1e-6,
  sign: 0.02,
  verify: 0.042,
  multiSign: 0.33,
  multiVerify: 1,
  addShare: 0.002,
  addKey: 0.00005,
  /** Each proof of a joint check, which also costs most of a `multiVerify`. */
  possession: 0.3,
};

/** One thread on virtual time. While it computes, what it sends leaves late and what it is sent waits. */
export class SimulatedProcessor implements Processor {
  private busyUntilMs = 0;
  private spentMs = 0;
  private waiting: (() => void)[] = [];

  /** On a free processor, computing takes no time. */
  constructor(
    private readonly clock: Clock,
    private readonly isFree: boolean,
  ) {}

  /** How long it is still busy. Time moves in whole milliseconds, and a fraction carries over. */
  get lagMs(): number {
    return Math.max(0, Math.floor(this.busyUntilMs) - this.clock.now());
  }

  time(work: () => void): number {
    const [spentMs, hashedBytes] = [this.spentMs, hashed.bytes];
    work();
    this.spend(COST_MS.turn + (hashed.bytes - hashedBytes) * COST_MS.hashedByte);
    return this.spentMs - spentMs;
  }

  next(call: () => void): void {
    if (this.waiting.push(call) === 1) this.wake();
  }

  /** At once if it is not busy. */
  whenFree(call: () => void): void {
    if (this.lagMs === 0 && this.waiting.length === 0) call();
    else this.next(call);
  }

  /** The same signatures, each of which keeps this processor busy. */
  charging(crypto: Crypto): Crypto {
    const after = <T>(costMs: number, result: T): T => (this.spend(costMs), result);
    return {
      signer(seed) {
        const signer = crypto.signer(seed);
        return {
          ...signer,
          sign: (statement) => after(COST_MS.sign, signer.sign(statement)),
          multiSign: (statement) => after(COST_MS.multiSign, signer.multiSign(statement)),
        };
      },
      verify: (...signed) => after(COST_MS.verify, crypto.verify(...signed)),
      multiVerify: (...signed) => after(COST_MS.multiVerify, crypto.multiVerify(...signed)),
      aggregate: (shares) => after(shares.length * COST_MS.addShare, crypto.aggregate(shares)),
      sumKeys: (pages, rows) => after(rows.length * COST_MS.addKey, crypto.sumKeys(pages, rows)),
      verifyPossessions: (proofs) =>
        after(
          COST_MS.multiVerify + (proofs.length - 1) * COST_MS.possession,
          crypto.verifyPossessions(proofs),
        ),
    };
  }

  /** Runs jobs on this processor, as a node's one worker thread would. */
  asWorker(crypto: Crypto): Verifier {
    const charging = this.charging(crypto);
    return {
      parallelism: 1,
      shortPathBytes: Infinity,
      run: (name, input, onCost) =>
        new Promise((resolve, reject) =>
          this.next(() => {
            try {
              let output: JobOutput<typeof name>;
              const costMs = this.time(() => (output = runJob(charging, name, input)));
              this.clock.after(this.lagMs, () => (onCost?.(costMs), resolve(output)));
            } catch (error) {
              reject(error);
            }
          }),
        ),
      close: async () => {},
    };
  }

  private spend(costMs: number): void {
    if (this.isFree) return;
    this.spentMs += costMs;
    this.busyUntilMs = Math.max(this.busyUntilMs, this.clock.now()) + costMs;
  }

  private wake(): void {
    this.clock.after(this.lagMs, () => {
      if (this.lagMs > 0) return this.wake();
      const calls = this.waiting;
      this.waiting = [];
      for (const call of calls) call();
    });
  }
}
