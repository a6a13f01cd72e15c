import { ownCopy } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { type Account, REASSEMBLY_BYTES } from '../account.js';
import { DATAGRAM_BYTES, FRAGMENT_BYTES, type Segment } from './datagrams.js';

/** How far a sender may run ahead of its first unacknowledged fragment: the width of `ackBits`. */
export const WINDOW_FRAGMENTS = 32;
/** An honest sender's most: one message that ends in the window, and the rest of the window. */
const MOST_FRAGMENTS = Math.ceil(LIMITS.clientMessageBytes / FRAGMENT_BYTES) + WINDOW_FRAGMENTS;

interface Unfinished {
  readonly parts: (Buffer | undefined)[];
  arrived: number;
}

/** One session's unfinished messages, by the sequence number of their first fragment. */
export class Reassembly {
  private readonly messages = new Map<number, Unfinished>();
  private fragments = 0;

  constructor(private readonly account: Account) {}

  get isEmpty(): boolean {
    return this.fragments === 0;
  }

  /** Returns the message that this fragment completes, if any. */
  add({ sequence, index, count, payload }: Segment): Buffer | 'refused' | undefined {
    const first = sequence - index;
    const message = this.messages.get(first) ?? { parts: Array<Buffer | undefined>(count), arrived: 0 };
    if (message.parts.length !== count || message.parts[index]) return 'refused';
    if (message.arrived + 1 === count) {
      message.parts[index] = payload;
      this.messages.delete(first);
      this.release(message.arrived);
      return Buffer.concat(message.parts as Buffer[]);
    }
    if (this.fragments >= MOST_FRAGMENTS || !this.account.take(REASSEMBLY_BYTES, DATAGRAM_BYTES)) {
      return 'refused';
    }
    this.fragments++;
    message.arrived++;
    message.parts[index] = ownCopy(payload);
    this.messages.set(first, message);
    return undefined;
  }

  clear(): void {
    this.messages.clear();
    this.release(this.fragments);
  }

  private release(fragments: number): void {
    this.fragments -= fragments;
    this.account.give(REASSEMBLY_BYTES, fragments * DATAGRAM_BYTES);
  }
}
