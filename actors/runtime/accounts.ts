import { LIMITS } from '../../protocol/limits.js';
import type { Peer } from '../../transport/ports.js';
import type { Environment } from './environment.js';
import type { Processor } from './processor.js';

/** Use fades at this pace, so a steady use reads as an amount per second. */
const MEMORY_MS = 1000;
/** The shares of all members together leave half of the thread, however many they are. */
const ALL_SHARES_MS_PER_SECOND = 500;
const ACCOUNTS_BEFORE_SWEEP = 1024;

/** All guests share one quota, since anyone can be any number of them. */
export const GUESTS = -1;

export function quotaHolder(peer: Peer): Peer {
  return Math.max(peer, GUESTS);
}

/** What one peer has cost lately. */
class Account {
  /** Messages of this peer that wait in mailboxes, and so have not been paid for yet. */
  unpaid = 0;
  barredUntilMs = -Infinity;
  workMs = 0;
  sentBytes = 0;

  constructor(private atMs: number) {}

  at(nowMs: number): this {
    const left = Math.exp((this.atMs - nowMs) / MEMORY_MS);
    this.workMs *= left;
    this.sentBytes *= left;
    this.atMs = nowMs;
    return this;
  }
}

/**
 * What each peer makes this node compute and send. The runtime times every turn and charges it to the sender
 * of its message, so no handler can forget to. The gate and the workers decide by it who goes next.
 */
export class Accounts {
  /** Who pays for the work that is running now; nobody for the node's own. */
  payer: Peer | undefined;
  private readonly accounts = new Map<Peer, Account>();
  /** Anyone can be any number of guests, so they are also bounded together. */
  private readonly allGuests: Account;
  private members = 0;
  private sweepAtSize = ACCOUNTS_BEFORE_SWEEP;
  private culprits: Peer[] = [];

  constructor(
    private readonly environment: Pick<Environment, 'clock' | 'metrics'>,
    private readonly processor: Processor,
  ) {
    this.allGuests = new Account(environment.clock.now());
  }

  /** Runs work at a peer's expense. */
  run(payer: Peer | undefined, work: () => void): void {
    const outer = this.payer;
    this.payer = payer;
    const costMs = this.processor.time(work);
    this.payer = outer;
    if (payer !== undefined) this.charge(payer, costMs);
    if (this.culprits.length === 0) return;
    for (const culprit of this.culprits) this.bar(culprit, costMs);
    this.culprits = [];
  }

  charge(peer: Peer, costMs: number): void {
    this.of(peer).workMs += costMs;
    if (peer < 0) this.guests.workMs += costMs;
  }

  /** Bytes count against their receiver if it asked for them. */
  sent(to: Peer, bytes: number): void {
    if (to !== this.payer) return;
    this.of(to).sentBytes += bytes;
    if (to < 0) this.guests.sentBytes += bytes;
  }

  /** One of the peer's messages entered a mailbox, or left it. */
  owe(peer: Peer, messages: 1 | -1): void {
    this.of(peer).unpaid += messages;
    if (peer < 0) this.allGuests.unpaid += messages;
  }

  /** For a guest, those of all guests. */
  unpaid(peer: Peer): number {
    return (peer < 0 ? this.allGuests : this.of(peer)).unpaid;
  }

  /**
   * For what no correct peer sends, such as a false signature. The peer is not heard for a multiple of what
   * it cost to find out: the running turn, or `costMs` if the work was done elsewhere.
   */
  blame(peer: Peer, cause: string, costMs = 0): void {
    this.environment.metrics.refuse(cause);
    this.bar(peer, costMs);
    this.culprits.push(peer);
  }

  /** Runs a check that a correct peer's message always passes, unless the peer is barred. */
  passes(peer: Peer, cause: string, check: () => boolean): boolean {
    if (!this.hears(peer)) return false;
    if (check()) return true;
    this.blame(peer, cause);
    return false;
  }

  /** False, and a refusal counted, while the peer is barred. */
  hears(peer: Peer): boolean {
    if (this.barredForMs(peer) === 0) return true;
    this.environment.metrics.refuse('sender-barred');
    return false;
  }

  barredForMs(peer: Peer): number {
    return Math.max(0, (this.accounts.get(peer)?.barredUntilMs ?? -Infinity) - this.environment.clock.now());
  }

  /** Within its share a peer is served at once. Beyond it, it gets the time that nobody else wants. */
  isWithinShare(peer: Peer): boolean {
    const shareMs = Math.min(LIMITS.peerShareMsPerSecond, ALL_SHARES_MS_PER_SECOND / this.members);
    return (peer < 0 ? this.guests : this.of(peer)).workMs < shareMs && !this.isCapped(peer);
  }

  /** At its cap a peer waits even if the node is idle. */
  isCapped(peer: Peer): boolean {
    if (peer >= 0) return this.of(peer).sentBytes >= LIMITS.servedBytesPerSecond;
    const { workMs, sentBytes } = this.guests;
    return workMs >= LIMITS.guestsMsPerSecond || sentBytes >= LIMITS.readerBytesPerSecond;
  }

  /** The peer that has cost the least lately, among those that are not at their cap. */
  leastCostly(peers: Iterable<Peer>): Peer | undefined {
    let [best, bestMs]: [Peer | undefined, number] = [undefined, Infinity];
    for (const peer of peers) {
      const { workMs } = this.of(peer);
      if (workMs < bestMs && !this.isCapped(peer)) [best, bestMs] = [peer, workMs];
    }
    return best;
  }

  private get guests(): Account {
    return this.allGuests.at(this.environment.clock.now());
  }

  private bar(peer: Peer, costMs: number): void {
    const account = this.of(peer);
    const forMs = Math.min(LIMITS.longestBarMs, LIMITS.shortestBarMs + LIMITS.barMsPerCostMs * costMs);
    account.barredUntilMs = Math.max(account.barredUntilMs, this.environment.clock.now() + forMs);
  }

  private of(peer: Peer): Account {
    const nowMs = this.environment.clock.now();
    let account = this.accounts.get(peer);
    if (account) return account.at(nowMs);
    if (this.accounts.size >= this.sweepAtSize) this.forgetIdleGuests(nowMs);
    if (peer >= 0) this.members++;
    this.accounts.set(peer, (account = new Account(nowMs)));
    return account;
  }

  /** A guest's number ends with its connection, and nobody says when that is. */
  private forgetIdleGuests(nowMs: number): void {
    for (const [peer, account] of this.accounts) {
      const isIdle = account.unpaid === 0 && account.barredUntilMs <= nowMs && account.at(nowMs).workMs < 1;
      if (peer < 0 && isIdle) this.accounts.delete(peer);
    }
    this.sweepAtSize = this.accounts.size + ACCOUNTS_BEFORE_SWEEP;
  }
}
