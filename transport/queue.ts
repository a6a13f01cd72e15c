/** First in, first out, in constant time at any length, which `Array.shift` is not. */
export class Queue<T> {
  private front: T[] = [];
  private back: T[] = [];

  get length(): number {
    return this.front.length + this.back.length;
  }

  get first(): T | undefined {
    return this.front.length > 0 ? this.front.at(-1) : this.back[0];
  }

  push(item: T): void {
    this.back.push(item);
  }

  shift(): T | undefined {
    if (this.front.length === 0) {
      const emptied = this.front;
      this.front = this.back.reverse();
      this.back = emptied;
    }
    return this.front.pop();
  }
}
