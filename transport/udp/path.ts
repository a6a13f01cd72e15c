import { Queue } from '../queue.js';
import type { Account } from '../account.js';
import type { Endpoint } from './endpoint.js';
import type { Timed } from './timer-wheel.js';

const FIRST_TIMEOUT_MS = 200;
const SHORTEST_TIMEOUT_MS = 30;
/** Back-off stops here, unless the round trip itself is longer. */
const LONGEST_BACKOFF_MS = 800;
const LONGEST_ROUND_TRIP_MS = 3000;

const [SMALLEST_WINDOW, LARGEST_WINDOW] = [128, 1024];
const URGENT_EVERY = 64;
/** When a stall makes every timer expire, only this many retransmissions are wasted. */
const RETRANSMISSION_WINDOW = 32;
const PROBE_DATAGRAMS = 4;

/** A session, as its path sees it. Each call is true if a datagram left. */
interface Sender {
  sendFresh(nowMs: number): boolean;
  sendOverdue(nowMs: number): boolean;
}

/**
 * The way to one remote socket, which many sessions may share. It numbers their fragments in one series.
 * A socket is read in order, so one acknowledgement shows that all earlier fragments have left its buffer.
 */
export class Path implements Timed {
  alarmSlot = Infinity;
  /** The number of the last fragment sent. */
  sent = 0;
  /** When the peer was last heard again after a silence. */
  resumedAtMs = -Infinity;

  private drained = 0;
  private window = SMALLEST_WINDOW;
  private shrunkAt = 0;
  private roundTripMs = -1;
  private deviationMs = 0;
  private readonly fresh = new Queue<Sender>();
  private readonly overdue = new Queue<Sender>();
  private readonly retransmitted: number[] = [];
  private queued = false;
  private probeAtMs = Infinity;
  private probesLeft = 0;
  private probeRounds = 0;

  constructor(
    readonly endpoint: Endpoint,
    readonly account: Account,
    public ip: string,
    readonly port: number,
    readonly host: string = '',
  ) {}

  /** Makes the peer report now and then, so that the window moves before delayed acknowledgements come. */
  get wantsUrgentAck(): boolean {
    return (
      this.probesLeft > 0 || (this.sent % URGENT_EVERY === 0 && this.sent - this.drained >= URGENT_EVERY)
    );
  }

  /** How long an urgent acknowledgement may take, after so many failures (RFC 6298). */
  timeoutMs(failures: number): number {
    const baseMs =
      this.roundTripMs < 0
        ? FIRST_TIMEOUT_MS
        : this.roundTripMs + Math.max(SHORTEST_TIMEOUT_MS, 4 * this.deviationMs);
    return failures === 0 ? baseMs : Math.max(baseMs, Math.min(LONGEST_BACKOFF_MS, baseMs * 1.5 ** failures));
  }

  measure(roundTripMs: number): void {
    const sampleMs = Math.min(LONGEST_ROUND_TRIP_MS, Math.max(0, roundTripMs));
    if (this.roundTripMs < 0) {
      this.roundTripMs = sampleMs;
      this.deviationMs = sampleMs / 2;
    } else {
      this.deviationMs += (Math.abs(sampleMs - this.roundTripMs) - this.deviationMs) / 4;
      this.roundTripMs += (sampleMs - this.roundTripMs) / 8;
    }
  }

  /** The peer has read the fragment of this number. */
  drain(number: number): void {
    if (number <= this.drained) return;
    const growth = (number - this.drained) / (this.shrunkAt === 0 ? 1 : URGENT_EVERY);
    this.window = Math.min(LARGEST_WINDOW, this.window + growth);
    this.drained = number;
    if (this.probeRounds > 0) this.resumedAtMs = this.endpoint.io.now();
    this.probeAtMs = Infinity;
    this.probeRounds = this.probesLeft = 0;
    while (this.retransmitted.length > 0 && this.retransmitted[0] <= number) this.retransmitted.shift();
    this.queue();
  }

  /** The fragment of this number seems lost, and its retransmission is the last one sent. */
  noteRetransmission(number: number): void {
    if (this.retransmitted.push(this.sent) > RETRANSMISSION_WINDOW) this.retransmitted.shift();
    if (number <= this.shrunkAt) return;
    this.shrunkAt = this.sent;
    this.window = Math.max(SMALLEST_WINDOW, this.window / 2);
  }

  queueFresh(channel: Sender): void {
    this.fresh.push(channel);
    this.queue();
  }

  queueOverdue(channel: Sender): void {
    this.overdue.push(channel);
    this.queue();
  }

  /** True if a datagram left. */
  sendOne(nowMs: number): boolean {
    const probing = this.probesLeft > 0;
    const mayRetransmit = probing || this.retransmitted.length < RETRANSMISSION_WINDOW;
    let sent = false;
    while (!sent && mayRetransmit && this.overdue.length > 0) sent = this.overdue.shift()!.sendOverdue(nowMs);
    const maySend = probing || this.sent - this.drained < this.window;
    while (!sent && maySend && this.fresh.length > 0) sent = this.fresh.shift()!.sendFresh(nowMs);

    this.queued = false;
    if (sent) {
      if (probing) this.probesLeft--;
      this.queue();
    } else if (this.probeAtMs === Infinity && this.fresh.length + this.overdue.length > 0) {
      this.probeAtMs = nowMs + this.timeoutMs(this.probeRounds);
      this.endpoint.wheel.set(this, this.probeAtMs);
    }
    return sent;
  }

  /** The windows are full and nothing is heard: a few datagrams ask whether the peer is back. */
  onAlarm(nowMs: number): void {
    if (nowMs < this.probeAtMs) return this.endpoint.wheel.set(this, this.probeAtMs);
    this.probeAtMs = Infinity;
    this.probeRounds++;
    this.probesLeft = PROBE_DATAGRAMS;
    this.queue();
  }

  private queue(): void {
    if (this.queued || this.fresh.length + this.overdue.length === 0) return;
    this.queued = true;
    this.endpoint.queuePath(this);
  }
}
