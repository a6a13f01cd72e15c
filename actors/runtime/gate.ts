import { LIMITS } from '../../protocol/limits.js';
import type { Frame, Peer } from '../../transport/ports.js';
import { Queue } from '../../transport/queue.js';
import type { Accounts } from './accounts.js';
import { quotaHolder } from './accounts.js';
import type { Environment } from './environment.js';
import type { Processor } from './processor.js';

/** Work is charged once it is done, so only this few of a peer's messages may be on their way to it. */
const UNPAID_MESSAGES = 4;
/** A node that is never idle still lets in one frame beyond the shares this often. */
const ROUNDS_WITHOUT_IDLING = 8;
/** Stands for the objects around a waiting frame, so that tiny frames are bounded too. */
const FRAME_OVERHEAD_BYTES = 1024;
/** How often a peer at its cap is looked at again. */
export const CAPPED_RETRY_MS = 10;
/** How long a link is left unread once its frames overflow. */
const OVERFLOW_REST_MS = 100;

export interface GatePorts {
  readonly environment: Environment;
  readonly processor: Processor;
  readonly accounts: Accounts;
  /** Whether all of the node's mailboxes are empty. */
  readonly isIdle: () => boolean;
  readonly pass: (frame: Frame) => void;
  readonly rest: (peer: Peer, durationMs: number) => void;
}

/**
 * Every frame enters a node here, before it is decoded. A peer within its share passes at once. The others
 * wait until the node is idle, and then the one that has cost the least goes first, one frame at a time.
 */
export class Gate {
  private readonly waiting = new Map<Peer, Queue<{ frame: Frame; cause: number | undefined }>>();
  /** By quota holder. */
  private readonly heldBytes = new Map<Peer, number>();
  private busyRounds = 0;
  private isScheduled = false;
  private cancelRetry: (() => void) | undefined;

  constructor(private readonly ports: GatePorts) {}

  offer(frame: Frame): void {
    const { accounts, environment, rest } = this.ports;
    const { from } = frame;
    if (!accounts.hears(from)) return rest(from, accounts.barredForMs(from));
    if (!this.waiting.has(from) && this.mayPassAtOnce(from)) return this.pass(frame);
    if ((this.heldBytes.get(quotaHolder(from)) ?? 0) >= LIMITS.waitingBytesPerSender) {
      environment.metrics.refuse('sender-overflow');
      return rest(from, OVERFLOW_REST_MS);
    }
    if (!this.waiting.has(from)) this.waiting.set(from, new Queue());
    this.waiting.get(from)!.push({ frame, cause: environment.tracer?.cause });
    this.account(frame, 1);
    this.schedule();
  }

  close(): void {
    this.cancelRetry?.();
    this.waiting.clear();
  }

  private mayPassAtOnce(peer: Peer): boolean {
    const { accounts } = this.ports;
    return accounts.unpaid(peer) < UNPAID_MESSAGES && accounts.isWithinShare(peer);
  }

  private pass(frame: Frame): void {
    this.ports.accounts.run(frame.from, () => this.ports.pass(frame));
  }

  private account({ from, bytes }: Frame, sign: 1 | -1): void {
    const holder = quotaHolder(from);
    const before = this.heldBytes.get(holder) ?? 0;
    this.heldBytes.set(holder, before + sign * (bytes.length + FRAME_OVERHEAD_BYTES));
  }

  private release(peer: Peer): void {
    const { accounts, environment } = this.ports;
    const queue = this.waiting.get(peer)!;
    const { frame, cause } = queue.shift()!;
    if (queue.length === 0) this.waiting.delete(peer);
    this.account(frame, -1);
    if (!accounts.hears(peer)) return;
    if (environment.tracer) environment.tracer.under(cause, () => this.pass(frame));
    else this.pass(frame);
  }

  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    this.cancelRetry?.();
    this.ports.processor.next(() => {
      this.isScheduled = false;
      this.round();
    });
  }

  private round(): void {
    const { accounts, environment, isIdle } = this.ports;
    for (const peer of this.waiting.keys()) {
      while (this.waiting.has(peer) && (accounts.barredForMs(peer) > 0 || this.mayPassAtOnce(peer))) {
        this.release(peer);
      }
    }
    if (this.waiting.size === 0) return;
    const next = accounts.leastCostly(this.waiting.keys());
    if (next === undefined) {
      this.cancelRetry = environment.clock.after(CAPPED_RETRY_MS, () => this.schedule());
      return;
    }
    if (isIdle() || (++this.busyRounds >= ROUNDS_WITHOUT_IDLING && accounts.unpaid(next) < UNPAID_MESSAGES)) {
      this.busyRounds = 0;
      this.release(next);
    }
    if (this.waiting.size > 0) this.schedule();
  }
}
