import { LIMITS } from '../protocol/limits.js';
import type { Message, Self, Timer } from './runtime/actor.js';

/** A batch this long takes so much time to check that a wait for its neighbours adds little to its latency. */
const LEAST_BATCH_BYTES = 128 * 1024;
/** Well within a broker's patience with its witnesses. */
const LONGEST_WAIT_MS = 200;

export function travelsInConvoy(batch: Buffer): boolean {
  return batch.length >= LEAST_BATCH_BYTES;
}

/**
 * Holds long batches that are ready until those behind them are, so that all share one sync, one write and one
 * decision. These cost a server's main thread far more than a batch does. A batch that is alone never waits.
 */
export class Convoy<Item> {
  private items: Item[] = [];
  private timer: Timer | undefined;

  constructor(
    private readonly self: Pick<Self<Message>, 'after'>,
    private readonly go: (items: readonly Item[]) => void,
  ) {}

  add(item: Item, areMoreComing: boolean): void {
    if (this.items.push(item) >= LIMITS.batchesInFlightPerBroker || !areMoreComing) this.release();
    else this.timer ??= this.self.after(LONGEST_WAIT_MS, () => this.release());
  }

  private release(): void {
    const { items } = this;
    this.timer?.cancel();
    [this.items, this.timer] = [[], undefined];
    this.go(items);
  }
}
