import { writeFileSync } from 'node:fs';
import { parentPort, Worker } from 'node:worker_threads';
import { asError, ChopChopError } from '../errors.js';
import { workerFlags } from './flags.js';
import { borrow, giveBack, handOver, lend, takeOver } from './loans.js';

/** What a thread is for. On Linux, `top -H` shows it as `chopchop-worker` and so on. */
export type ThreadRole = 'worker' | 'disk' | 'lanes';

/** Without an id, it answers no request. */
type Posted = { id?: number; answer: unknown } | { id: number; error: Error; code?: string };

interface Pending {
  readonly lent: unknown;
  readonly resolve: (answer: unknown) => void;
  readonly reject: (error: Error) => void;
}

/** A thread that runs `serve`. Nothing replaces one that dies. It keeps the process alive only while it owes an answer. */
export class Thread<Request, Answer, News = never> {
  /** Rejects if the thread ends before it is closed. */
  readonly died: Promise<never>;
  private readonly worker: Worker;
  private readonly pending = new Map<number, Pending>();
  private lastId = 0;
  private ending: Error | undefined;

  constructor(
    role: ThreadRole,
    script: URL,
    private readonly onNews?: (news: News) => void,
  ) {
    this.worker = new Worker(script, { execArgv: workerFlags() });
    this.worker.on('message', (posted: Posted) => this.receive(posted));
    this.worker.unref();
    let cause: Error | undefined;
    this.worker.on('error', (error) => (cause ??= asError(error)));
    this.died = new Promise((_, reject) => {
      this.worker.once('exit', (status) => {
        const why = cause?.message ?? `it exited with status ${status}`;
        if (!this.ending)
          reject((this.ending = new ChopChopError('INVARIANT', `A ${role} thread died: ${why}`, { cause })));
        // Only now has it stopped reading what it was lent.
        for (const { reject } of this.pending.values()) reject(this.ending);
        this.pending.clear();
      });
    });
    // Whoever asks next hears of it too.
    this.died.catch(() => {});
  }

  /** The request's arrays must not change until this settles. */
  ask(request: Request): Promise<Answer> {
    if (this.ending) return Promise.reject(this.ending);
    return new Promise<unknown>((resolve, reject) => {
      const { message, lent } = lend(request);
      this.worker.postMessage({ id: ++this.lastId, message });
      if (this.pending.size === 0) this.worker.ref();
      this.pending.set(this.lastId, { lent, resolve, reject });
    }) as Promise<Answer>;
  }

  async close(): Promise<void> {
    this.ending ??= new ChopChopError('STOPPED', 'The thread is closed.');
    await this.worker.terminate();
  }

  private receive(posted: Posted): void {
    if (this.ending) return;
    if (posted.id === undefined)
      return this.onNews?.(takeOver((posted as { answer: unknown }).answer) as News);
    const { resolve, reject } = this.pending.get(posted.id)!;
    this.pending.delete(posted.id);
    if (this.pending.size === 0) this.worker.unref();
    if ('error' in posted) reject(Object.assign(posted.error, { code: posted.code }));
    else resolve(takeOver(posted.answer));
  }
}

function post(id: number | undefined, answer: unknown, borrowed: readonly ArrayBuffer[]): void {
  const { message, transfer } = handOver(answer, borrowed);
  parentPort!.postMessage({ id, answer: message } satisfies Posted, transfer);
}

/** Tells the thread's owner something that it has not asked. */
export function announce<News>(news: News): void {
  post(undefined, news, []);
}

/** The body of a `Thread`. It must be done with a request's arrays once it answers. */
export function serve<Request, Answer>(
  role: ThreadRole,
  handle: (request: Request) => Answer | Promise<Answer>,
): void {
  try {
    writeFileSync('/proc/thread-self/comm', `chopchop-${role}`, { flag: 'r+' });
  } catch {
    // Only Linux has the file, and the name is only for people.
  }
  async function answer({ id, message }: { id: number; message: unknown }): Promise<void> {
    const borrowed: ArrayBuffer[] = [];
    try {
      post(id, await handle(borrow(message, borrowed) as Request), borrowed);
    } catch (thrown) {
      const error: NodeJS.ErrnoException = asError(thrown);
      parentPort!.postMessage({ id, error, code: error.code } satisfies Posted);
    }
    giveBack(borrowed);
  }
  parentPort!.on('message', (request) => void answer(request));
}
