import { Queue } from './queue.js';

interface Lane<T> {
  readonly party: string;
  readonly items: Queue<T>;
}

/** A queue in which parties take turns, however many items each has. */
export class Turns<T> {
  length = 0;

  private readonly lanes = new Map<string, Lane<T>>();
  private readonly order = new Queue<Lane<T>>();

  push(party: string, item: T): void {
    let lane = this.lanes.get(party);
    if (!lane) {
      lane = { party, items: new Queue() };
      this.lanes.set(party, lane);
      this.order.push(lane);
    }
    lane.items.push(item);
    this.length++;
  }

  shift(): T | undefined {
    const lane = this.order.shift();
    if (!lane) return undefined;
    if (lane.items.length > 1) this.order.push(lane);
    else this.lanes.delete(lane.party);
    this.length--;
    return lane.items.shift();
  }
}
