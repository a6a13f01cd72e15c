import { setImmediate } from 'node:timers/promises';
import { takeBurst } from '../../actors/client/broadcaster.js';
import type { Client } from '../../nodes/client.js';
import { ChopChopError, invariant } from '../../protocol/errors.js';
import type { Metrics } from '../../protocol/observability.js';
import type { Receipt } from '../../protocol/receipt.js';
import { HttpError } from '../http/route.js';
import { BurstSize } from './burst-size.js';
import type { KeyJournal } from './key-journal.js';
import type { Answer, KeyTable } from './key-table.js';
import type { Key } from './keys.js';

const STOPPING = 'The gateway is stopping.';

interface Caller {
  readonly hasHungUp: () => boolean;
  readonly resolve: (answer: Answer) => void;
  readonly reject: (error: Error) => void;
}

/** A message without a receipt, and the requests that wait for it. Only a key gives it more than one. */
interface Ticket {
  readonly message: Buffer;
  readonly key: Key | undefined;
  readonly callers: Set<Caller>;
}

/** What a dispatcher works with. */
export interface DispatcherOptions {
  readonly journal: KeyJournal;
  readonly table: KeyTable;
  readonly metrics: Metrics;
  readonly timeoutMs: number;
  readonly burstMessages: number;
  /** Why nothing completes. */
  readonly why: () => string;
}

function givenUp(why: string, { key }: Pick<Ticket, 'key'>, mayBeDelivered: boolean): ChopChopError {
  const fate = !mayBeDelivered
    ? 'The message was never sent.'
    : key === undefined
      ? 'The message may still be delivered, so sending it again may deliver it twice.'
      : 'The message may still be delivered. Repeat the request with the same Idempotency-Key.';
  return new ChopChopError('UNAVAILABLE', `${why} ${fate}`, {
    outcome: mayBeDelivered ? 'unknown' : 'not-sent',
  });
}

/** Turns concurrent requests into bursts, one at a time and in the order in which they came. */
export class Dispatcher {
  /** Of the latest receipt. */
  height: number;
  private readonly queue = new Set<Ticket>();
  /** The tickets that have a key, until their answer is durable. */
  private readonly unanswered = new Map<Key, Ticket>();
  private burst: { readonly tickets: readonly Ticket[]; readonly sinceMs: number } | undefined;
  private readonly burstSize = new BurstSize();
  private isStopping = false;
  private wake: (() => void) | undefined;

  constructor(private readonly options: DispatcherOptions) {
    const { height, recovered } = options.journal;
    this.height = height;
    if (!recovered) return;
    const keyAt = new Map(recovered.keys.map(({ key, index }) => [index, key]));
    const tickets = recovered.messages.map((message, index) => this.newTicket(message, keyAt.get(index)));
    this.burst = { tickets, sinceMs: performance.now() };
  }

  /** How long the burst in flight has been so. */
  get waitedMs(): number {
    return this.burst ? performance.now() - this.burst.sinceMs : 0;
  }

  /** A message that all its callers have left before it is in a burst is never sent. */
  async submit(
    message: Buffer,
    key: Key | undefined,
    hasHungUp: () => boolean,
  ): Promise<Answer & { isRepeat: boolean }> {
    const { table } = this.options;
    const first = key === undefined ? undefined : this.unanswered.get(key);
    const kept = key === undefined || first ? undefined : table.find(key);
    const earlier = first?.message ?? kept?.receipt.messages[kept.index];
    if (earlier && !message.equals(earlier))
      throw new HttpError(
        422,
        'This Idempotency-Key was used with another body. Give each message its own key.',
      );
    if (kept) return { ...kept, isRepeat: true };
    if (this.isStopping) throw givenUp(STOPPING, { key }, first !== undefined);
    if (key !== undefined && !first && table.room === 0) throw this.tableIsFull();

    const ticket = first ?? this.newTicket(message, key);
    if (!first) this.queue.add(ticket);
    this.wake?.();
    return { ...(await this.answerTo(ticket, hasHungUp)), isRepeat: first !== undefined };
  }

  /** Sends bursts until `stop`, and then finishes the one in flight. Rejects if the client ends first. */
  async run(client: Pick<Client, 'broadcast' | 'recovered'>): Promise<void> {
    if (this.burst) await this.finish((await client.recovered)!);
    while (!this.isStopping) {
      if (this.queue.size === 0) await new Promise<void>((resolve) => (this.wake = resolve));
      // Requests that have arrived together leave together.
      await setImmediate();
      const tickets = this.takeTickets();
      if (tickets.length === 0) continue;
      this.burst = { tickets, sinceMs: performance.now() };
      this.options.journal.begin(
        tickets.flatMap(({ key }, index) => (key === undefined ? [] : { key, index })),
      );
      // The client is idle, so the messages of one synchronous run are exactly its next burst.
      const [receipt] = await Promise.all(tickets.map(({ message }) => client.broadcast(message)));
      await this.finish(receipt);
    }
  }

  /** Refuses whatever is not in a burst yet. */
  stop(): void {
    this.isStopping = true;
    for (const ticket of this.queue) this.drop(ticket, givenUp(STOPPING, ticket, false));
    this.wake?.();
  }

  /** After `run` has ended: tells the callers of a burst that stays pending. */
  abandon(): void {
    for (const ticket of this.burst?.tickets ?? [])
      for (const { reject } of ticket.callers) reject(givenUp(STOPPING, ticket, true));
  }

  private newTicket(message: Buffer, key: Key | undefined): Ticket {
    const ticket = { message, key, callers: new Set<Caller>() };
    if (key !== undefined) this.unanswered.set(key, ticket);
    return ticket;
  }

  private answerTo(ticket: Ticket, hasHungUp: () => boolean): Promise<Answer> {
    const { timeoutMs, why } = this.options;
    let timer: NodeJS.Timeout;
    return new Promise<Answer>((resolve, reject) => {
      const caller = { hasHungUp, resolve, reject };
      ticket.callers.add(caller);
      timer = setTimeout(() => {
        const isUnwanted = ticket.callers.size === 1 && this.queue.has(ticket);
        const error = givenUp(`No receipt came within ${timeoutMs / 1000} s. ${why()}`, ticket, !isUnwanted);
        if (isUnwanted) return this.drop(ticket, error);
        ticket.callers.delete(caller);
        reject(error);
      }, timeoutMs);
    }).finally(() => clearTimeout(timer));
  }

  private takeTickets(): Ticket[] {
    const { table, burstMessages } = this.options;
    const wanted: Ticket[] = [];
    let { room } = table;
    for (const ticket of this.queue) {
      if (wanted.length >= Math.min(burstMessages, this.burstSize.messages)) break;
      if ([...ticket.callers].every(({ hasHungUp }) => hasHungUp()))
        this.drop(ticket, givenUp('The caller hung up.', ticket, false));
      else if (ticket.key === undefined || room-- > 0) wanted.push(ticket);
      else this.drop(ticket, this.tableIsFull());
    }
    const tickets = wanted.slice(0, takeBurst(wanted.map(({ message }) => message)).length);
    for (const ticket of tickets) this.queue.delete(ticket);
    return tickets;
  }

  private async finish(receipt: Receipt): Promise<void> {
    const [{ journal, metrics }, { tickets }] = [this.options, this.burst!];
    invariant(receipt.messages.length === tickets.length, "a receipt is for the gateway's whole burst");
    await journal.settle(receipt);
    [this.burst, this.height] = [undefined, receipt.height];
    this.burstSize.note(receipt, performance.now());
    metrics.count('gateway_bursts');
    metrics.count('gateway_messages', tickets.length);
    for (const [index, { key, callers }] of tickets.entries()) {
      if (key !== undefined) this.unanswered.delete(key);
      for (const { resolve } of callers) resolve({ receipt, index });
    }
  }

  private drop(ticket: Ticket, error: Error): void {
    this.queue.delete(ticket);
    if (ticket.key !== undefined) this.unanswered.delete(ticket.key);
    for (const { reject } of ticket.callers) reject(error);
  }

  private tableIsFull(): HttpError {
    return new HttpError(
      429,
      'The gateway keeps as many idempotency keys as it may, and forgets none early. Try later, or raise --max-keys or --max-key-bytes.',
      { 'retry-after': this.options.table.secondsToRoom },
    );
  }
}
