interface Holder {
  /** 1 for each chunk that it holds, or was sent. */
  readonly chunks: Uint8Array;
  cutOffFrom: readonly number[];
  /** It can get every earlier chunk without the sender. */
  cursor: number;
}

/** Chooses what the sender uploads: to each receiver, only chunks that it can get from no other. */
export class Seeding {
  private readonly holders = new Map<number, Holder>();
  /** How many receivers have each chunk. */
  private readonly copies: Uint16Array;

  constructor(chunks: number) {
    this.copies = new Uint16Array(chunks);
  }

  /** A receiver is served from its first call of this on. */
  has(receiver: number, chunks: readonly number[]): void {
    if (!this.holders.has(receiver))
      this.holders.set(receiver, { chunks: new Uint8Array(this.copies.length), cutOffFrom: [], cursor: 0 });
    const holder = this.holders.get(receiver)!;
    for (const chunk of chunks) {
      if (holder.chunks[chunk] === 0) this.copies[chunk] += holder.chunks[chunk] = 1;
    }
  }

  /** The receiver cannot fetch from these others. */
  cutOff(receiver: number, from: readonly number[]): void {
    const holder = this.holders.get(receiver);
    if (holder && `${from}` !== `${holder.cutOffFrom}`)
      Object.assign(holder, { cutOffFrom: from, cursor: 0 });
  }

  /** Forgets what a receiver had. False if it was not being served. */
  lose(receiver: number): boolean {
    this.holders.get(receiver)?.chunks.forEach((has, chunk) => (this.copies[chunk] -= has));
    if (!this.holders.delete(receiver)) return false;
    for (const holder of this.holders.values()) holder.cursor = 0;
    return true;
  }

  /** The chunk to send this receiver now, if any. It counts as sent. */
  next(receiver: number): number | undefined {
    const holder = this.holders.get(receiver);
    while (holder && holder.cursor < this.copies.length) {
      const chunk = holder.cursor++;
      const beyondReach = holder.cutOffFrom.filter((other) => this.holders.get(other)?.chunks[chunk]);
      if (this.copies[chunk] > beyondReach.length) continue;
      this.has(receiver, [chunk]);
      return chunk;
    }
    return undefined;
  }
}
