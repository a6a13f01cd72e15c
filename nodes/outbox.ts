import type { Broadcast, Withdraw, Withdrawn } from '../actors/client/broadcaster.js';
import type { Mailbox } from '../actors/runtime/actor.js';
import { ChopChopError, type ErrorCode } from '../protocol/errors.js';
import { LIMITS } from '../protocol/limits.js';
import type { Receipt } from '../protocol/receipt.js';

/** Makes a call's value from a receipt, and the place of the call's message in it. */
type Answer<T> = (receipt: Receipt, index: number) => T;

interface Waiter {
  readonly message: Uint8Array;
  readonly signal?: AbortSignal;
  readonly answer: Answer<unknown>;
  readonly resolve: (value: never) => void;
  readonly reject: (error: Error) => void;
}

const OUTCOMES = {
  'not-sent': 'The message was never sent.',
  unknown:
    'The message is pending, and may still be delivered: this identity finishes it before any other. Do not send it again.',
};

function givenUp(
  code: ErrorCode,
  why: string,
  outcome: keyof typeof OUTCOMES,
  cause: unknown,
): ChopChopError {
  return new ChopChopError(code, `${why} ${OUTCOMES[outcome]}`, { outcome, cause });
}

const aborted = (outcome: keyof typeof OUTCOMES, signal?: AbortSignal): ChopChopError =>
  givenUp('ABORTED', 'Aborted.', outcome, signal?.reason);

/** Turns calls of `broadcast` into messages for the broadcaster, and its receipts back into promises. */
export class Outbox {
  /** Settles when the burst that an earlier process left pending does. */
  readonly recovered: Promise<Receipt | undefined>;
  private recovery: { resolve: (receipt: Receipt) => void; reject: (error: Error) => void } | undefined;
  /** One listener a signal, however many messages share it. */
  private readonly watched = new Map<AbortSignal, { waiters: Set<Waiter>; listener: () => void }>();
  private readonly waiters: Waiter[] = [];
  private broadcaster: Mailbox<Broadcast | Withdraw> | undefined;
  private waitingBytes = 0;
  private unsent: Uint8Array[] = [];
  private whyClosed: ((outcome: keyof typeof OUTCOMES) => Error) | undefined;

  constructor(hasPending: boolean) {
    this.recovered = hasPending
      ? new Promise((resolve, reject) => (this.recovery = { resolve, reject }))
      : Promise.resolve(undefined);
    // Not every caller cares about it.
    this.recovered.catch(() => {});
  }

  /** A new broadcaster knows only of the burst in flight, which has `pendingMessages`. It is given the rest. */
  attach(broadcaster: Mailbox<Broadcast | Withdraw>, pendingMessages: number): void {
    const sent = this.recovery ? 0 : pendingMessages;
    for (const [place, { message, signal }] of [...this.waiters].entries())
      if (signal?.aborted) this.withdrawn({ type: 'withdrawn', message, wasQueued: place >= sent });
    this.broadcaster = broadcaster;
    this.unsent = this.waiters.slice(sent).map(({ message }) => message);
    this.send();
  }

  /** One promise a message, and no `await`: a client that streams makes a thousand for each burst. */
  broadcast<T>(message: Uint8Array, signal: AbortSignal | undefined, answer: Answer<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.check(message, signal);
      // Messages of one synchronous run leave together. They are copied, so the caller may reuse its buffer.
      const copy = Buffer.allocUnsafe(message.length);
      copy.set(message);
      if (this.unsent.push(copy) === 1) queueMicrotask(() => this.send());
      this.waitingBytes += message.length;
      const waiter = { message: copy, signal, answer, resolve, reject };
      this.waiters.push(waiter);
      if (signal) this.watch(signal).add(waiter);
    });
  }

  settle(receipt: Receipt): void {
    if (this.recovery) {
      this.recovery.resolve(receipt);
      this.recovery = undefined;
      return;
    }
    this.take(0, receipt.messages.length).forEach(({ resolve, answer }, index) =>
      resolve(answer(receipt, index) as never),
    );
  }

  /** A message that has left keeps its place, since its receipt is still to come. */
  withdrawn({ message, wasQueued }: Withdrawn): void {
    const place = this.waiters.findIndex((waiter) => waiter.message === message);
    if (place < 0) return;
    const [waiter] = wasQueued ? this.take(place, 1) : [this.waiters[place]];
    waiter.reject(aborted(wasQueued ? 'not-sent' : 'unknown', waiter.signal));
  }

  /** `pendingMessages` are those of the burst in flight. */
  close(failure: Error | undefined, pendingMessages: number): void {
    const code = failure ? (failure instanceof ChopChopError ? failure.code : 'INVARIANT') : 'STOPPED';
    const why = failure?.message ?? 'The client stopped before the message had a receipt.';
    const whyClosed = (this.whyClosed = (outcome) => givenUp(code, why, outcome, failure));
    const [sent, errors] = [
      this.recovery ? 0 : pendingMessages,
      [whyClosed('unknown'), whyClosed('not-sent')],
    ];
    this.recovery?.reject(errors[0]);
    this.take(0, Infinity).forEach(({ reject }, place) => reject(errors[+(place >= sent)]));
  }

  private check(message: Uint8Array, signal: AbortSignal | undefined): void {
    if (this.whyClosed) throw this.whyClosed('not-sent');
    if (signal?.aborted) throw aborted('not-sent', signal);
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
  }

  private watch(signal: AbortSignal): Set<Waiter> {
    if (!this.watched.has(signal)) {
      const waiters = new Set<Waiter>();
      const listener = (): void => {
        // What has not left this run yet is taken back at once.
        const unsent = new Set(this.unsent);
        for (const { message } of [...waiters]) {
          if (unsent.delete(message)) this.withdrawn({ type: 'withdrawn', message, wasQueued: true });
          else this.broadcaster?.tell({ type: 'withdraw', message });
        }
        this.unsent = [...unsent];
      };
      signal.addEventListener('abort', listener);
      this.watched.set(signal, { waiters, listener });
    }
    return this.watched.get(signal)!.waiters;
  }

  private take(place: number, count: number): Waiter[] {
    const taken = this.waiters.splice(place, count);
    for (const waiter of taken) {
      this.waitingBytes -= waiter.message.length;
      const watch = waiter.signal && this.watched.get(waiter.signal);
      if (!watch?.waiters.delete(waiter) || watch.waiters.size > 0) continue;
      waiter.signal!.removeEventListener('abort', watch.listener);
      this.watched.delete(waiter.signal!);
    }
    return taken;
  }

  private send(): void {
    if (this.unsent.length > 0) this.broadcaster?.tell({ type: 'broadcast', messages: this.unsent });
    this.unsent = [];
  }
}
