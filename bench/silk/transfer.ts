import { setMaxListeners } from 'node:events';
import { fetchFromPeers } from './fetcher.js';
import type { Layout } from './manifest.js';
import {
  counted,
  type Job,
  type Link,
  percentage,
  type SilkMessage,
  type SilkOptions,
  WINDOW_CHUNKS,
} from './messages.js';
import { Target } from './target.js';

interface TransferOptions extends SilkOptions {
  readonly folder: string;
  readonly fail: (error: unknown) => void;
  /** Hears now and then which receivers this one gets nothing from. */
  readonly cutOff: (from: number[]) => void;
}

/** One receiver's part in one run of a sender. */
export class Transfer {
  /** Whether every file is in its place. */
  isDone = false;
  private readonly target: Target;
  private isOpen = false;
  /** Who hears of each new chunk: the sender, and the receivers that fetch from this one. */
  private readonly watchers = new Set<Link>();
  private readonly stopping = new AbortController();
  private readonly fetching = new AbortController();
  /** The long work on the folder, which a next transfer must wait for. */
  private work: Promise<void>;
  private readonly show: (share: number) => void;

  constructor(
    readonly job: Job,
    layout: Layout,
    private readonly options: TransferOptions,
    previous: Promise<void> | undefined,
  ) {
    setMaxListeners(0, this.fetching.signal);
    this.target = new Target(options.folder, layout, this.stopping.signal);
    this.show = percentage('Receiving', options);
    this.work = previous ?? Promise.resolve();
    this.next(() => this.open());
  }

  /** Tells the link what is here, now and as it comes. */
  addWatcher(link: Link): void {
    this.watchers.add(link);
    void link.closed.then(() => this.watchers.delete(link));
    if (this.isOpen) link.send(this.holdings());
    if (this.isDone) link.send({ type: 'done' });
  }

  /** False if the bytes are not that chunk's. */
  take(chunk: number, bytes: Buffer): boolean {
    const { target } = this;
    if (!this.isOpen || !target.layout.matches(chunk, bytes)) return false;
    if (target.held[chunk]) return true;
    try {
      target.write(chunk, bytes);
      this.tell({ type: 'have', chunks: [chunk] });
      this.advance();
    } catch (error) {
      this.options.fail(error);
    }
    return true;
  }

  /** Cuts off a caller that asks for what is not here, or for more than it reads. */
  serve(link: Link, chunk: number): void {
    const { target } = this;
    const isGreedy = link.queuedBytes > 2 * WINDOW_CHUNKS * target.layout.chunkBytes;
    if (!this.isOpen || !target.held[chunk] || isGreedy) link.close();
    else link.send({ type: 'chunk', chunk, bytes: target.read(chunk) });
  }

  /** Resolves once the folder is left alone. Call it once. */
  async stop(): Promise<void> {
    this.isOpen = false;
    this.stopping.abort();
    this.fetching.abort();
    for (const link of this.watchers) link.close();
    await this.work;
    this.target.close();
  }

  private next(step: () => Promise<void>): void {
    this.work = this.work.then(step).catch((error) => {
      if (!this.stopping.signal.aborted) this.options.fail(error);
    });
  }

  private async open(): Promise<void> {
    const { target, options } = this;
    await target.open();
    this.stopping.signal.throwIfAborted();
    const { chunks, totalBytes, manifest } = target.layout;
    options.report?.(
      `Receiving ${counted(manifest.files.length, 'file')}, ${totalBytes} bytes. Of ${chunks} chunks, ${chunks - target.missing} are here.`,
    );
    this.isOpen = true;
    this.tell(this.holdings());
    if (target.missing > 0) {
      fetchFromPeers(
        this.job,
        target,
        { ...options, signal: this.fetching.signal },
        { take: (chunk, bytes) => this.take(chunk, bytes), cutOff: options.cutOff },
      );
    }
    this.advance();
  }

  private advance(): void {
    const { missing, layout } = this.target;
    this.show(1 - missing / Math.max(1, layout.chunks));
    if (missing > 0) return;
    this.fetching.abort();
    this.next(async () => {
      await this.target.finish();
      this.isDone = true;
      this.options.report?.(`${this.options.folder} holds everything.`);
      this.tell({ type: 'done' });
    });
  }

  private holdings(): SilkMessage {
    const { held } = this.target;
    return { type: 'have', chunks: [...held.keys()].filter((chunk) => held[chunk]) };
  }

  private tell(message: SilkMessage): void {
    for (const link of this.watchers) link.send(message);
  }
}
