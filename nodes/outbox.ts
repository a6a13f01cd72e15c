import type { Broadcast } from '../actors/client/broadcaster.js';
import type { Mailbox } from '../actors/runtime/actor.js';
import { ChopChopError } from '../protocol/errors.js';
import { LIMITS } from '../protocol/limits.js';
import type { Receipt } from '../protocol/receipt.js';

interface Waiter {
  readonly resolve: (receipt: Receipt) => void;
  readonly reject: (error: Error) => void;
}

/** Turns calls of `broadcast` into messages for the broadcaster, and its receipts back into promises. */
export class Outbox {
  /** Settles when the burst that an earlier process left pending does. */
  readonly recovered: Promise<Receipt | undefined>;
  private recovery: Waiter | undefined;
  private readonly waiters: Waiter[] = [];
  private waitingBytes = 0;
  private unsent: Uint8Array[] = [];
  private closedBy: Error | undefined;

  constructor(
    private readonly broadcaster: Mailbox<Broadcast>,
    hasPending: boolean,
  ) {
    this.recovered = hasPending
      ? new Promise((resolve, reject) => (this.recovery = { resolve, reject }))
      : Promise.resolve(undefined);
    // Not every caller cares about it.
    this.recovered.catch(() => {});
  }

  async broadcast(message: Uint8Array): Promise<Receipt> {
    if (this.closedBy) throw this.closedBy;
    if (!(message instanceof Uint8Array)) {
      throw new ChopChopError('BAD_INPUT', 'A message must be a Uint8Array. Encode text with TextEncoder.');
    }
    if (message.length > LIMITS.messageBytes) {
      throw new ChopChopError(
        'LIMIT',
        `A message of ${message.length} bytes is over the limit of ${LIMITS.messageBytes}. Split it.`,
      );
    }
    if (
      this.waiters.length >= LIMITS.queuedMessagesPerClient ||
      this.waitingBytes + message.length > LIMITS.queuedBytesPerClient
    ) {
      throw new ChopChopError(
        'LIMIT',
        "The client's queue is full. Wait for receipts before broadcasting more.",
      );
    }
    // Messages of one synchronous run leave together. They are copied, so the caller may reuse its buffer.
    if (this.unsent.push(Buffer.from(message)) === 1) queueMicrotask(() => this.send());
    this.waitingBytes += message.length;
    return new Promise((resolve, reject) => this.waiters.push({ resolve, reject }));
  }

  settle(receipt: Receipt): void {
    if (this.recovery) {
      this.recovery.resolve(receipt);
      this.recovery = undefined;
      return;
    }
    for (const message of receipt.messages) this.waitingBytes -= message.length;
    for (const { resolve } of this.waiters.splice(0, receipt.messages.length)) resolve(receipt);
  }

  close(reason: Error): void {
    this.closedBy = reason;
    this.recovery?.reject(reason);
    for (const { reject } of this.waiters.splice(0)) reject(reason);
  }

  private send(): void {
    this.broadcaster.tell({ type: 'broadcast', messages: this.unsent });
    this.unsent = [];
  }
}
