import type { Clock } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';

/** TLS shows nothing of a record until all of it has come. */
const RECORD_BYTES = 17 * 1024;
/** A frame takes 26 bytes with a record of its own, and so does a heartbeat, twice a second. */
const BYTES_PER_FRAME = 32;
const BYTES_PER_SECOND = 128;
const BYTES_PER_PAYLOAD_BYTE = 1 + 1 / 128;

/**
 * Bounds the bytes of a connection that carry no frame: certificates, heartbeats, key updates, tickets and
 * padding. They cost work, and no layer above would see them.
 */
export class Overhead {
  /** What TLS may still be fed. */
  leftBytes: number = LIMITS.handshakeBytes;

  private creditedAtMs: number;

  constructor(private readonly clock: Pick<Clock, 'now'>) {
    this.creditedAtMs = clock.now();
  }

  spend(bytes: number): void {
    this.leftBytes -= bytes;
  }

  noteSecured(): void {
    this.leftBytes += RECORD_BYTES;
  }

  notePayload(bytes: number, endsFrame: boolean): void {
    this.credit(bytes * BYTES_PER_PAYLOAD_BYTE + (endsFrame ? BYTES_PER_FRAME : 0));
  }

  /** By the clock, since heartbeats pile up while this process stalls or the peer rests. */
  noteTime(): void {
    const nowMs = this.clock.now();
    this.credit(((nowMs - this.creditedAtMs) * BYTES_PER_SECOND) / 1000);
    this.creditedAtMs = nowMs;
  }

  private credit(bytes: number): void {
    this.leftBytes = Math.min(LIMITS.linkOverheadBytes, this.leftBytes + bytes);
  }
}
