import { type Clock, TokenBucket } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import { type Account, REASSEMBLY_BYTES } from '../account.js';
import { DATAGRAM_BYTES, FRAGMENT_BYTES } from '../udp/datagrams.js';
import { BURST_DATAGRAMS } from '../udp/inbox.js';

/** Room for the longest message in the small pieces of a slow link, behind a read that it shares. */
const MOST_UNFINISHED_BYTES = 4 * LIMITS.clientMessageBytes;

/** What a client's frame has before a payload of this length. */
function headerBytes(payloadBytes: number): number {
  return payloadBytes < 126 ? 6 : payloadBytes < 2 ** 16 ? 8 : 14;
}

/** Charges what one connection sends as if it had come in datagrams: against a session's rate, and for memory. */
export class Meter {
  private readonly datagrams: TokenBucket;
  /** Of the read that is being parsed. */
  private frames = 0;
  private hasEndedMessage = false;
  /** Read, and not yet part of a frame that has been passed on. */
  private unparsedBytes = 0;
  private heldBytes = 0;

  constructor(
    clock: Pick<Clock, 'now'>,
    private readonly account: Account,
  ) {
    this.datagrams = new TokenBucket(clock, LIMITS.sessionDatagramsPerSecond, BURST_DATAGRAMS);
  }

  /** Whether it has sent more than its rate allows so far. */
  get isAhead(): boolean {
    return !this.datagrams.has(0);
  }

  /** A whole message, or a ping or pong, which may come in the middle of one. */
  noteFrame(payloadBytes: number, isMessage: boolean): void {
    this.frames++;
    this.hasEndedMessage ||= isMessage;
    this.unparsedBytes -= headerBytes(payloadBytes) + payloadBytes;
  }

  /** Call it after the frames of a read. False if there is no room for what is left unfinished. */
  noteRead(bytes: number): boolean {
    this.datagrams.has();
    this.datagrams.give(-Math.max(this.frames, Math.ceil(bytes / FRAGMENT_BYTES)));
    // A message in several frames has headers that are not counted, but nothing before its end is still held.
    this.unparsedBytes = Math.min(this.unparsedBytes + bytes, this.hasEndedMessage ? bytes : Infinity);
    if (this.hasEndedMessage || this.unparsedBytes <= 0) this.release();
    [this.frames, this.hasEndedMessage] = [0, false];
    if (this.unparsedBytes <= 0) return true;
    // The least rest keeps its whole read alive.
    const costBytes = Math.max(bytes, DATAGRAM_BYTES);
    if (this.heldBytes + costBytes > MOST_UNFINISHED_BYTES || !this.account.take(REASSEMBLY_BYTES, costBytes))
      return false;
    this.heldBytes += costBytes;
    return true;
  }

  release(): void {
    this.account.give(REASSEMBLY_BYTES, this.heldBytes);
    this.heldBytes = 0;
  }
}
