import { Queue } from '../../queue.js';

/** Puts a lane's frames back among its link's, in the order in which all were sent. */
export class LaneReceiver {
  readonly taken = new Uint32Array(new SharedArrayBuffer(Uint32Array.BYTES_PER_ELEMENT));
  /** Bounded by the thread, which watches `taken`. */
  readonly arrived = new Queue<{ frame: Buffer; afterFrames: number }>();
  /** The link's marks for lane frames, less the frames taken. */
  private marks = 0;

  constructor(readonly close: () => void) {}

  /** The link's next frame was sent after one that is still to come from here. */
  get isAwaited(): boolean {
    return this.marks > 0;
  }

  noteMark(): void {
    this.marks++;
  }

  isDue(linkFrames: number): boolean {
    return (this.arrived.first?.afterFrames ?? Infinity) <= linkFrames;
  }

  take(): Buffer {
    const { frame } = this.arrived.shift()!;
    this.marks--;
    Atomics.add(this.taken, 0, frame.length);
    return frame;
  }
}
