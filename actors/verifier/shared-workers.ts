import type { Crypto } from '../../protocol/crypto.js';
import type { Peer } from '../../transport/ports.js';
import { CAPPED_RETRY_MS } from '../runtime/gate.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Task } from '../runtime/task.js';
import type { ChoreInput, Shards } from './chores.js';
import { Crew } from './crew.js';
import type { Verifier } from './verifier.js';

/** A server's only way to its workers: each job for a peer is charged to it, and the least costly peer's goes next. */
export class SharedWorkers {
  /** How many jobs are with the workers at most: one more than they are, so that none runs dry. */
  readonly width: number;
  /** For the server's own chores, which wait for no peer's. */
  readonly crew: Crew;
  /** Callers bound how many jobs they have out. */
  private readonly waiting = new Map<Peer, (() => void)[]>();
  private running = 0;
  private isRetrying = false;

  constructor(
    private readonly verifier: Verifier,
    private readonly runtime: Runtime,
    private readonly crypto: Crypto,
    /** The seed of the server's keys, for the workers that sign for it. */
    private readonly seed: Buffer,
  ) {
    this.crew = new Crew(verifier, crypto);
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
          // A peer's next batch is not kept off the shelf by the checks of its earlier ones.
          const others = this.waiting.get(payer) ?? [];
          this.waiting.set(payer, name === 'chores' ? [start, ...others] : [...others, start]);
          this.dispatch();
        }),
    };
  }

  /** For chores at a peer's expense. */
  crewOf(payer: Peer): Crew {
    const { parallelism, shortPathBytes } = this.verifier;
    return new Crew({ ...this.of(payer, () => {}), parallelism, shortPathBytes }, this.crypto);
  }

  /** Signs what became of batches of messages. */
  certify(outcomes: readonly Omit<ChoreInput<'certify'>, 'seed'>[]): Task<(Shards | undefined)[]> {
    const items = outcomes.map((outcome) => ({ ...outcome, seed: this.seed }));
    return this.crew.map('certify', items, Infinity);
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
