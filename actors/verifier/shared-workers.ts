import type { Peer } from '../../transport/ports.js';
import { CAPPED_RETRY_MS } from '../runtime/gate.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Verifier } from './verifier.js';

/** A server's only way to its workers: each job is charged to a peer, and the least costly peer's goes next. */
export class SharedWorkers {
  /** How many jobs are with the workers at most: one more than they are, so that none runs dry. */
  readonly width: number;
  /** Callers bound how many jobs they have out. */
  private readonly waiting = new Map<Peer, (() => void)[]>();
  private running = 0;
  private isRetrying = false;

  constructor(
    private readonly verifier: Verifier,
    private readonly runtime: Runtime,
  ) {
    this.width = verifier.parallelism + 1;
    void runtime.ended.then(() => this.waiting.clear());
  }

  /** The workers at a peer's expense. `onCost` hears of each job's. */
  of(payer: Peer, onCost: (costMs: number) => void): Pick<Verifier, 'run'> {
    const charge = (costMs: number): void => {
      this.runtime.accounts.charge(payer, costMs);
      onCost(costMs);
    };
    return {
      run: (name, input) =>
        new Promise((resolve, reject) => {
          const start = (): void =>
            void this.verifier
              .run(name, input, charge)
              .then(resolve, reject)
              .finally(() => {
                this.running--;
                this.dispatch();
              });
          this.waiting.set(payer, [...(this.waiting.get(payer) ?? []), start]);
          this.dispatch();
        }),
    };
  }

  private dispatch(): void {
    while (this.running < this.width && this.waiting.size > 0) {
      const payer = this.runtime.accounts.leastCostly(this.waiting.keys());
      if (payer === undefined) return this.retryLater();
      const jobs = this.waiting.get(payer)!;
      if (jobs.length === 1) this.waiting.delete(payer);
      this.running++;
      jobs.shift()!();
    }
  }

  private retryLater(): void {
    if (this.isRetrying) return;
    this.isRetrying = true;
    this.runtime.environment.clock.after(CAPPED_RETRY_MS, () => {
      this.isRetrying = false;
      this.dispatch();
    });
  }
}
