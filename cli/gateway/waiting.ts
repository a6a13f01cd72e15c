/** How a request waits: no longer than its caller stays, and behind a bounded number of others. */
import type { IncomingMessage } from 'node:http';
import { ChopChopError } from '../../protocol/errors.js';

/** Runs `work` with a signal that aborts when the caller hangs up, or after `limitMs`. */
export async function whileConnected<T>(
  { socket }: IncomingMessage,
  limitMs: number | undefined,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const ending = new AbortController();
  const abort = (): void => ending.abort();
  const timer = limitMs === undefined ? undefined : setTimeout(abort, limitMs);
  // Not the response's event, which never comes for one that is queued behind another on its connection.
  socket.setMaxListeners(0).once('close', abort);
  if (socket.destroyed) abort();
  try {
    return await work(ending.signal);
  } finally {
    clearTimeout(timer);
    socket.off('close', abort);
  }
}

/** Lets so many jobs run at once. The others wait in order. */
export class Slots {
  private readonly waiting = new Set<() => void>();

  constructor(private free: number) {}

  async run<T>(signal: AbortSignal, job: () => Promise<T>): Promise<T> {
    if (this.free > 0) this.free--;
    else await this.turn(signal);
    try {
      return await job();
    } finally {
      const [next] = this.waiting;
      if (this.waiting.delete(next)) next();
      else this.free++;
    }
  }

  private turn(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => {
        if (this.waiting.delete(resolve))
          reject(new ChopChopError('UNAVAILABLE', 'Earlier requests took all the time. Try later.'));
      };
      this.waiting.add(resolve);
      if (signal.aborted) giveUp();
      else signal.addEventListener('abort', giveUp);
    });
  }
}
