import { type Environment, systemEnvironment } from '../../actors/runtime/environment.js';
import type { Tracer } from '../../actors/runtime/tracer.js';
import { lowerBound } from '../../protocol/bytes.js';
import type { Clock } from '../../protocol/clock.js';
import { SimulatedProcessor } from './processor.js';
import { Random } from './random.js';

/** Virtual time, in whole milliseconds, and chance, both from one seed. Actors run on it unchanged. */
export class World implements Clock {
  readonly random: Random;
  private nowMs = 0;
  private lives = 0;
  private readonly workload = { queued: 0 };
  /** The times at which something is due, ascending. */
  private readonly times: number[] = [];
  private readonly due = new Map<number, Set<() => void>>();

  constructor(
    readonly seed: number,
    readonly tracer?: Tracer,
  ) {
    this.random = new Random(seed);
  }

  now(): number {
    return this.nowMs;
  }

  after(delayMs: number, call: () => void): () => void {
    const atMs = this.nowMs + Math.max(0, Math.ceil(delayMs));
    let calls = this.due.get(atMs);
    if (!calls) {
      this.due.set(atMs, (calls = new Set()));
      this.times.splice(lowerBound(this.times, atMs), 0, atMs);
    }
    const once = (): void => call();
    calls.add(once);
    return () => void calls.delete(once);
  }

  /** For one life of one node. */
  environment(
    name: string,
    overrides: Pick<Partial<Environment>, 'log' | 'metrics' | 'processor'> = {},
  ): Environment {
    const random = this.random.fork(`${name}/${this.lives++}`);
    const { tracer, workload } = this;
    return systemEnvironment({
      processor: new SimulatedProcessor(this, true),
      ...overrides,
      clock: this,
      randomBytes: (length) => random.bytes(length),
      tracer,
      workload,
    });
  }

  /** Runs until the condition holds, which it checks whenever all nodes are at rest. False if time runs out. */
  async runUntil(condition: () => boolean, limitMs: number): Promise<boolean> {
    const endMs = this.nowMs + limitMs;
    for (await this.settle(); !condition(); await this.settle()) {
      let calls: Set<() => void>;
      do {
        if (this.times.length === 0 || this.times[0] > endMs) {
          this.nowMs = endMs;
          return condition();
        }
        this.nowMs = this.times.shift()!;
        calls = this.due.get(this.nowMs)!;
        this.due.delete(this.nowMs);
      } while (calls.size === 0);
      for (const call of calls) call();
    }
    return true;
  }

  async runFor(durationMs: number): Promise<void> {
    await this.runUntil(() => false, durationMs);
  }

  /** nact takes one message an actor in each turn of the event loop. */
  private settle(): Promise<void> {
    return new Promise((resolve) => {
      const check = (): void => void (this.workload.queued === 0 ? resolve() : setImmediate(check));
      setImmediate(check);
    });
  }
}
