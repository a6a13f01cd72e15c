import { EMPTY } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { QUEUED_BYTES } from '../account.js';
import { encodeSegment, FRAGMENT_BYTES, type Ids, type Segment } from './datagrams.js';
import { Inbox } from './inbox.js';
import type { Path } from './path.js';
import { WINDOW_FRAGMENTS } from './reassembly.js';
import { isSealed, seal, type SessionKeys } from './session-keys.js';
import type { Timed } from './timer-wheel.js';

/** How long an acknowledgement waits for a reply to carry it. */
const ACK_DELAY_MS = 100;
/**
 * The same for a patient fragment: one that alone carries an awaited acknowledgement. Its loss shows when
 * the peer repeats itself, so it needs no quick timer, and a busy broker need not acknowledge each request.
 */
const PATIENT_ACK_DELAY_MS = 5000;
const GIVE_UP_MS = 15_000;
export const SWEEP_EVERY_MS = 5000;
/** Stands for the objects around a queued fragment, so that tiny messages are bounded too. */
const FRAGMENT_OVERHEAD_BYTES = 256;
const URGENT_EVERY = 8;
/** A fragment counts as lost once a datagram this much later has arrived. */
const REORDERING_PACKETS = 3;
/** Leaves ample room to notice before the 32-bit counters wrap. */
const MOST_PACKETS = 2 ** 31;

interface Fragment {
  readonly sequence: number;
  readonly index: number;
  readonly count: number;
  readonly payload: Buffer;
  tries: number;
  /** Of the last try: its number in the session and on the path, and its time. */
  packet: number;
  number: number;
  sentAtMs: number;
  dueAtMs: number;
  /** On a path longer than the timeout, it is the first try that is acknowledged. */
  firstPacket: number;
  firstSentAtMs: number;
}

/** One end of an open session: it delivers each message at most once, in any order. */
export class Channel implements Timed, Ids {
  alarmSlot = Infinity;
  closed = false;

  private readonly inbox: Inbox;
  /** Unacknowledged, in order; the first `inFlight` have been sent. */
  private readonly fragments: Fragment[] = [];
  private inFlight = 0;
  private queuedBytes = 0;
  private nextSequence = 0;
  private lastPacket = 0;
  private progressAtMs: number;
  private ackDueAtMs = Infinity;
  private isAckAwaited = false;
  private patientFragment: Fragment | undefined;
  private queuedAck = false;
  private queuedFresh = false;
  private queuedOverdue = false;

  constructor(
    private readonly owner: { onMessage(channel: Channel, bytes: Buffer): void },
    readonly path: Path,
    readonly keys: SessionKeys,
    readonly clientId: number,
    readonly brokerId: number,
    readonly serial: number,
  ) {
    this.progressAtMs = path.endpoint.io.now();
    this.inbox = new Inbox(path.account, this.progressAtMs);
  }

  get heardAtMs(): number {
    return this.inbox.heardAtMs;
  }

  /** Retransmission has got nowhere for too long, at either end. The owner then closes the session. */
  hasFailed(nowMs: number): boolean {
    const stuckSinceMs = this.fragments.length > 0 ? this.progressAtMs : this.inbox.stuckSinceMs;
    return nowMs - stuckSinceMs > GIVE_UP_MS || this.lastPacket > MOST_PACKETS;
  }

  send(message: Buffer): void {
    const { endpoint, account } = this.path;
    const count = Math.max(1, Math.ceil(message.length / FRAGMENT_BYTES));
    const costBytes = message.length + count * FRAGMENT_OVERHEAD_BYTES;
    if (this.queuedBytes + costBytes > LIMITS.sessionQueueBytes || !account.take(QUEUED_BYTES, costBytes)) {
      return endpoint.metrics.refuse('send_queue_full');
    }
    this.queuedBytes += costBytes;
    if (this.fragments.length === 0) this.progressAtMs = endpoint.io.now();
    for (let index = 0; index < count; index++) {
      const at = index * FRAGMENT_BYTES;
      this.fragments.push({
        sequence: this.nextSequence++,
        index,
        count,
        payload: count === 1 ? message : message.subarray(at, at + FRAGMENT_BYTES),
        tries: 0,
        packet: 0,
        number: 0,
        sentAtMs: -Infinity,
        dueAtMs: Infinity,
        firstPacket: 0,
        firstSentAtMs: -Infinity,
      });
    }
    this.queueFresh();
    endpoint.pump();
  }

  receive(segment: Segment, datagram: Buffer): void {
    const { endpoint } = this.path;
    if (!isSealed(datagram, this.keys.receiveKey)) return endpoint.metrics.refuse('datagram_forged');
    const nowMs = endpoint.io.now();
    const objection = this.inbox.admit(segment.packet, nowMs);
    if (objection) return endpoint.metrics.refuse(objection);
    if (this.inFlight > 0) this.acknowledge(segment, nowMs);
    if (segment.count === 0) return;

    const message = this.inbox.accept(segment, nowMs);
    if (message === 'refused') return endpoint.metrics.refuse('reassembly_full');
    this.ackDueAtMs = Math.min(
      this.ackDueAtMs,
      nowMs + (segment.patient ? PATIENT_ACK_DELAY_MS : ACK_DELAY_MS),
    );
    // A retransmission is urgent, and an earlier acknowledgement of it may yet arrive.
    this.isAckAwaited = !segment.patient && !segment.urgent;
    if (segment.urgent) this.queueAck();
    else endpoint.wheel.set(this, this.ackDueAtMs);
    if (message) this.owner.onMessage(this, message);
  }

  onAlarm(nowMs: number): void {
    if (this.closed) return;
    if (this.ackDueAtMs <= nowMs) this.queueAck();
    else this.path.endpoint.wheel.set(this, this.ackDueAtMs);
    this.watchFragments(nowMs);
  }

  /** This and the next two are called when the session's turn comes. True if a datagram left. */
  sendAck(nowMs: number): boolean {
    this.queuedAck = false;
    if (this.closed || this.ackDueAtMs === Infinity) return false;
    // A datagram must leave in any case, so a fragment that waits for the window may as well ride on it.
    if (this.hasFresh()) this.sendNext(nowMs);
    else this.transmit(undefined, false, false, nowMs);
    return true;
  }

  sendFresh(nowMs: number): boolean {
    this.queuedFresh = false;
    if (!this.hasFresh()) return false;
    this.sendNext(nowMs);
    this.queueFresh();
    return true;
  }

  sendOverdue(nowMs: number): boolean {
    this.queuedOverdue = false;
    const fragment = this.fragments.find(({ dueAtMs }) => dueAtMs === -Infinity);
    if (!fragment) return false;
    // A peer that stalled has only just read it, and its acknowledgement is on the way.
    const expectedAtMs = this.path.resumedAtMs + 2 * ACK_DELAY_MS;
    if (fragment.tries === 1 && nowMs < expectedAtMs) {
      fragment.dueAtMs = expectedAtMs;
      this.watchFragments(nowMs);
      return false;
    }
    const lostNumber = fragment.number;
    this.sendFragment(fragment, true, nowMs);
    this.path.noteRetransmission(lostNumber);
    this.path.endpoint.metrics.count('datagrams_retransmitted');
    this.watchFragments(nowMs);
    return true;
  }

  close(): void {
    this.closed = true;
    // Nobody will acknowledge these, and they must not keep the path's window shut.
    for (const { number } of this.fragments) this.path.drain(number);
    this.path.account.give(QUEUED_BYTES, this.queuedBytes);
    this.fragments.length = this.inFlight = this.queuedBytes = 0;
    this.inbox.clear();
  }

  private acknowledge({ ackBase, ackBits, echo, heldMs }: Segment, nowMs: number): void {
    const { fragments, path } = this;
    let kept = 0;
    for (let i = 0; i < fragments.length; i++) {
      const fragment = fragments[i];
      const offset = fragment.sequence - ackBase;
      if (fragment.tries > 0 && (offset < 0 || (offset < WINDOW_FRAGMENTS && (ackBits >>> offset) & 1))) {
        if (fragment.packet === echo) path.measure(nowMs - fragment.sentAtMs - heldMs);
        else if (fragment.firstPacket === echo) path.measure(nowMs - fragment.firstSentAtMs - heldMs);
        if (fragment.packet <= echo) path.drain(fragment.number);
        const costBytes = fragment.payload.length + FRAGMENT_OVERHEAD_BYTES;
        path.account.give(QUEUED_BYTES, costBytes);
        this.queuedBytes -= costBytes;
        this.inFlight--;
        if (fragment === this.patientFragment) this.patientFragment = undefined;
        this.progressAtMs = nowMs;
      } else {
        if (fragment.tries === 1 && fragment.packet + REORDERING_PACKETS <= echo) fragment.dueAtMs = nowMs;
        fragments[kept++] = fragment;
      }
    }
    // Popping keeps the array's storage for the next message.
    while (fragments.length > kept) fragments.pop();
    this.watchFragments(nowMs);
    this.queueFresh();
  }

  /** Marks what is overdue, and sets the alarm for the rest. */
  private watchFragments(nowMs: number): void {
    for (let i = 0; i < this.inFlight; i++) {
      const fragment = this.fragments[i];
      if (fragment.dueAtMs > nowMs) {
        this.path.endpoint.wheel.set(this, fragment.dueAtMs);
        continue;
      }
      fragment.dueAtMs = -Infinity;
      if (!this.queuedOverdue) this.path.queueOverdue(this);
      this.queuedOverdue = true;
    }
  }

  private hasFresh(): boolean {
    const { fragments, inFlight } = this;
    return (
      inFlight < fragments.length && fragments[inFlight].sequence < fragments[0].sequence + WINDOW_FRAGMENTS
    );
  }

  private queueFresh(): void {
    if (this.queuedFresh || !this.hasFresh()) return;
    this.queuedFresh = true;
    this.path.queueFresh(this);
  }

  private queueAck(): void {
    if (!this.queuedAck) this.path.endpoint.queueAck(this);
    this.queuedAck = true;
  }

  private sendNext(nowMs: number): void {
    const fragment = this.fragments[this.inFlight++];
    this.sendFragment(
      fragment,
      this.inFlight >= URGENT_EVERY && fragment.sequence % URGENT_EVERY === 0,
      nowMs,
    );
  }

  private sendFragment(fragment: Fragment, wantsUrgentAck: boolean, nowMs: number): void {
    const { path } = this;
    fragment.number = ++path.sent;
    const urgent = wantsUrgentAck || path.wantsUrgentAck;
    const patient = this.isAckAwaited && !urgent && fragment.tries === 0 && this.fragments.length === 1;
    this.transmit(fragment, urgent, patient, nowMs);
    if (patient) this.patientFragment = fragment;
    fragment.packet = this.lastPacket;
    fragment.sentAtMs = nowMs;
    if (fragment.tries === 0) {
      fragment.firstPacket = this.lastPacket;
      fragment.firstSentAtMs = nowMs;
    }
    fragment.dueAtMs =
      nowMs +
      path.timeoutMs(fragment.tries) +
      (patient ? PATIENT_ACK_DELAY_MS : fragment.tries === 0 ? ACK_DELAY_MS : 0);
    fragment.tries++;
    path.endpoint.wheel.set(this, fragment.dueAtMs);
  }

  private transmit(fragment: Fragment | undefined, urgent: boolean, patient: boolean, nowMs: number): void {
    const { inbox, path, patientFragment } = this;
    if (patientFragment) {
      // This datagram repeats its acknowledgement, so its loss would no longer show.
      patientFragment.dueAtMs -= PATIENT_ACK_DELAY_MS - ACK_DELAY_MS;
      path.endpoint.wheel.set(this, Math.max(nowMs, patientFragment.dueAtMs));
      this.patientFragment = undefined;
    }
    const datagram = encodeSegment({
      clientId: this.clientId,
      brokerId: this.brokerId,
      urgent,
      patient,
      packet: ++this.lastPacket,
      echo: inbox.highestPacket,
      heldMs: Math.min(0xffff, Math.floor(nowMs - inbox.highestPacketAtMs)),
      ackBase: inbox.ackBase,
      ackBits: inbox.ackBits | 0,
      sequence: fragment?.sequence ?? 0,
      index: fragment?.index ?? 0,
      count: fragment?.count ?? 0,
      payload: fragment?.payload ?? EMPTY,
    });
    this.ackDueAtMs = Infinity;
    this.isAckAwaited = false;
    path.endpoint.transmit(seal(datagram, this.keys.sendKey), path.ip, path.port);
  }
}
