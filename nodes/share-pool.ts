import { availableParallelism } from 'node:os';
import { Piscina } from 'piscina';
import { asBuffer } from '../protocol/bytes.js';
import { SHARE_BYTES } from '../protocol/crypto.js';
import { asError } from '../protocol/errors.js';
import { workerFlags } from '../protocol/threads/flags.js';
import signAll, { type ShareRequest } from './share-worker.js';

/** Fewer shares than this, asked for in one turn, are made on the spot. */
const LEAST_SHARES_PER_JOB = 8;
/** About half a second of work. Beyond it this thread helps, which also slows the asking down. */
const MOST_SHARES_ON_THREADS = 1024;
const MOST_THREADS = 4;
const IDLE_MS = 30_000;

interface Waiting {
  readonly request: ShareRequest;
  readonly resolve: (share: Buffer) => void;
}

/** Multi-signing is half of a client's work. When many in one process are asked at once, spare cores do it. */
export class SharePool {
  /** Each client has only a few, since it checks only so much for a broker. */
  private waiting: Waiting[] = [];
  private sharesOnThreads = 0;
  private threads: Piscina | undefined;
  private hasThreads = availableParallelism() > 1;

  sign(secret: Uint8Array, statement: Buffer): Promise<Buffer> {
    // Copies, since a view would take its whole pool along to the thread.
    const request = { secret: new Uint8Array(secret), statement: new Uint8Array(statement) };
    return new Promise((resolve) => {
      if (this.waiting.push({ request, resolve }) === 1) setImmediate(() => void this.signWaiting());
    });
  }

  private async signWaiting(): Promise<void> {
    const { waiting } = this;
    this.waiting = [];
    const requests = waiting.map(({ request }) => request);
    const isWorthIt =
      this.hasThreads &&
      requests.length >= LEAST_SHARES_PER_JOB &&
      this.sharesOnThreads < MOST_SHARES_ON_THREADS;
    const shares = asBuffer(isWorthIt ? await this.signOnThread(requests) : signAll(requests));
    waiting.forEach(({ resolve }, i) => resolve(shares.subarray(i * SHARE_BYTES, (i + 1) * SHARE_BYTES)));
  }

  private async signOnThread(requests: readonly ShareRequest[]): Promise<Uint8Array> {
    this.sharesOnThreads += requests.length;
    try {
      this.threads ??= new Piscina({
        filename: new URL('./share-worker.js', import.meta.url).href,
        minThreads: 0,
        maxThreads: Math.min(MOST_THREADS, availableParallelism() - 1),
        idleTimeout: IDLE_MS,
        execArgv: workerFlags(),
        recordTiming: false,
      }).on('error', (error) => this.doWithoutThreads(error));
      return await this.threads.run(requests);
    } catch (error) {
      this.doWithoutThreads(error);
      return signAll(requests);
    } finally {
      this.sharesOnThreads -= requests.length;
    }
  }

  /** A bundled program may lack the worker's file. */
  private doWithoutThreads(cause: unknown): void {
    if (!this.hasThreads) return;
    this.hasThreads = false;
    process.emitWarning(
      `Clients sign on the main thread, since a worker failed: ${asError(cause).message}`,
      'ChopChopWarning',
    );
  }
}
