import { LIMITS } from '../../protocol/limits.js';
import type { Account } from '../account.js';
import type { Segment } from './datagrams.js';
import { Reassembly, WINDOW_FRAGMENTS } from './reassembly.js';

export const BURST_DATAGRAMS = 512;
const REPLAY_WINDOW = 32;

/** The receiving half of a session: replays, rate, duplicates and reassembly. */
export class Inbox {
  highestPacket = 0;
  highestPacketAtMs: number;
  ackBase = 0;
  ackBits = 0;

  /** Bit i stands for `highestPacket - i`. */
  private seenPackets = 1;
  private credit = BURST_DATAGRAMS;
  private reassembly?: Reassembly;
  private advancedAtMs: number;

  constructor(
    private readonly account: Account,
    public heardAtMs: number,
  ) {
    this.highestPacketAtMs = this.advancedAtMs = heardAtMs;
  }

  /** Since when an unfinished message has got no fragment. */
  get stuckSinceMs(): number {
    return this.reassembly ? this.advancedAtMs : Infinity;
  }

  /** Notes an authentic datagram, or says why it must be dropped. */
  admit(packet: number, nowMs: number): 'datagram_replayed' | 'session_rate' | undefined {
    const age = this.highestPacket - packet;
    if (age >= REPLAY_WINDOW || (age >= 0 && (this.seenPackets >>> age) & 1)) return 'datagram_replayed';
    const earned = ((nowMs - this.heardAtMs) * LIMITS.sessionDatagramsPerSecond) / 1000;
    this.credit = Math.min(BURST_DATAGRAMS, this.credit + earned);
    this.heardAtMs = nowMs;
    if (this.credit < 1) return 'session_rate';
    this.credit--;
    if (age >= 0) {
      this.seenPackets |= 1 << age;
    } else {
      this.seenPackets = -age < REPLAY_WINDOW ? (this.seenPackets << -age) | 1 : 1;
      this.highestPacket = packet;
      this.highestPacketAtMs = nowMs;
    }
    return undefined;
  }

  /** Returns the message that this fragment completes, if any. A refused one is not acknowledged. */
  accept(segment: Segment, nowMs: number): Buffer | 'refused' | undefined {
    const offset = segment.sequence - this.ackBase;
    if (offset >= WINDOW_FRAGMENTS) return 'refused';
    if (offset < 0 || (this.ackBits >>> offset) & 1) return undefined;
    const message = segment.count === 1 ? segment.payload : this.reassemble(segment);
    if (message === 'refused') return message;
    this.advancedAtMs = nowMs;
    for (this.ackBits |= 1 << offset; this.ackBits & 1; this.ackBits >>>= 1) this.ackBase++;
    return message;
  }

  clear(): void {
    this.reassembly?.clear();
  }

  private reassemble(segment: Segment): Buffer | 'refused' | undefined {
    const reassembly = this.reassembly ?? new Reassembly(this.account);
    const message = reassembly.add(segment);
    this.reassembly = reassembly.isEmpty ? undefined : reassembly;
    return message;
  }
}
