import type { Metrics } from '../../protocol/observability.js';
import { Queue } from '../queue.js';
import type { Scheduler } from '../ration.js';
import { Turns } from '../turns.js';
import { TimerWheel } from './timer-wheel.js';

/** libuv reads 32 datagrams from a socket in a turn. Sending more would let the replies pile up. */
const FRAGMENTS_PER_TURN = 32;
const ACKS_PER_TURN = 64;

/** All that the session logic needs from outside. */
export interface Io extends Scheduler {
  send(datagram: Buffer, ip: string, port: number): void;
  random(bytes: number): Buffer;
}

export interface EndpointOwner {
  onTurnEnd?(): void;
}

/** A path, as its endpoint sees it. */
interface ReadyPath {
  readonly host: string;
  /** True if a datagram left. */
  sendOne(nowMs: number): boolean;
}

/** A session that owes an acknowledgement. */
interface Acknowledger {
  /** True if a datagram left. */
  sendAck(nowMs: number): boolean;
}

/** Paces what leaves one socket. Hosts take turns, and so do a host's paths and a path's sessions. */
export class Endpoint {
  readonly wheel: TimerWheel;

  private readonly readyPaths = new Turns<ReadyPath>();
  private readonly owingAcks = new Queue<Acknowledger>();
  private fragmentsLeft = FRAGMENTS_PER_TURN;
  private receivedBytes = 0;
  private sentBytes = 0;
  private turnEnds = false;
  private closed = false;

  constructor(
    readonly io: Io,
    readonly metrics: Metrics,
    private readonly owner: EndpointOwner,
  ) {
    this.wheel = new TimerWheel(io, () => this.wake());
  }

  noteReceived(datagram: Buffer): void {
    this.receivedBytes += datagram.length;
    this.wake();
  }

  transmit(datagram: Buffer, ip: string, port: number): void {
    this.sentBytes += datagram.length;
    this.io.send(datagram, ip, port);
    this.wake();
  }

  queueAck(channel: Acknowledger): void {
    this.owingAcks.push(channel);
  }

  queuePath(path: ReadyPath): void {
    this.readyPaths.push(path.host, path);
  }

  /** Sends at once what this turn still allows. */
  pump(): void {
    for (let path, nowMs; this.fragmentsLeft > 0 && (path = this.readyPaths.shift());) {
      if (path.sendOne((nowMs ??= this.io.now()))) this.fragmentsLeft--;
    }
  }

  wake(): void {
    if (this.turnEnds) return;
    this.turnEnds = true;
    this.io.defer(this.endTurn);
  }

  close(): void {
    this.closed = true;
    this.wheel.close();
  }

  private readonly endTurn = (): void => {
    if (this.closed) return;
    // Replies go first, since each makes an acknowledgement needless.
    this.owner.onTurnEnd?.();
    this.pump();
    const nowMs = this.io.now();
    for (let left = ACKS_PER_TURN, channel; left > 0 && (channel = this.owingAcks.shift());) {
      if (channel.sendAck(nowMs)) left--;
    }
    if (this.receivedBytes > 0) this.metrics.count('bytes_received', this.receivedBytes);
    if (this.sentBytes > 0) this.metrics.count('bytes_sent', this.sentBytes);
    this.receivedBytes = this.sentBytes = 0;
    this.fragmentsLeft = FRAGMENTS_PER_TURN;
    this.turnEnds = false;
    if (this.readyPaths.length + this.owingAcks.length > 0) this.wake();
  };
}
