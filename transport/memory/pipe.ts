import type { Metrics } from '../../protocol/observability.js';

/** Stands for the objects around a queued message, so that tiny ones are bounded too. */
const MESSAGE_OVERHEAD_BYTES = 256;
const REST_CHECK_MS = 1000;

/** One direction of a link in memory: ordered and bounded, with delivery in a later turn. */
export class Pipe {
  private queue: Buffer[] = [];
  private queuedBytes = 0;

  constructor(
    private readonly limitBytes: number,
    private readonly sender: Metrics | undefined,
    private readonly receiver: Metrics | undefined,
    private readonly deliver: (bytes: Buffer) => void,
    /** How much longer the receiver will not read. */
    private readonly restMs: () => number = () => 0,
  ) {}

  send(bytes: Buffer): void {
    if (this.queuedBytes + bytes.length > this.limitBytes) return this.sender?.refuse('send_queue_full');
    this.sender?.count('bytes_sent', bytes.length);
    this.queuedBytes += bytes.length + MESSAGE_OVERHEAD_BYTES;
    // A copy, because the receiver owns what it gets.
    if (this.queue.push(Buffer.from(bytes)) === 1) setImmediate(() => this.flush());
  }

  private flush(): void {
    const restMs = this.restMs();
    // A rest must not keep the process alive after the link is gone.
    if (restMs > 0) return void setTimeout(() => this.flush(), Math.min(restMs, REST_CHECK_MS)).unref();
    const { queue } = this;
    this.queue = [];
    this.queuedBytes = 0;
    for (const bytes of queue) {
      this.receiver?.count('bytes_received', bytes.length);
      this.deliver(bytes);
    }
  }
}
