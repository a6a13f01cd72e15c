import { Queue } from '../../../transport/queue.js';

/** So that a newcomer from elsewhere finds room. */
const MOST_OF_ONE_HOST = 0.75;

/** A bounded queue in which hosts take turns, so that one host's forgeries do not stand before another's work. */
export class HostQueue<T> {
  length = 0;
  private readonly byHost = new Map<string | undefined, Queue<T>>();

  constructor(private readonly capacity: number) {}

  /** False if there is no room. */
  push(host: string | undefined, item: T): boolean {
    const queue = this.byHost.get(host) ?? new Queue<T>();
    if (this.length >= this.capacity || queue.length >= MOST_OF_ONE_HOST * this.capacity) return false;
    queue.push(item);
    this.byHost.set(host, queue);
    this.length++;
    return true;
  }

  shift(): T | undefined {
    for (const [host, queue] of this.byHost) {
      const item = queue.shift();
      this.byHost.delete(host);
      if (queue.length > 0) this.byHost.set(host, queue);
      this.length--;
      return item;
    }
    return undefined;
  }
}
