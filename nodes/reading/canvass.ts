import type { Observable } from 'rxjs';
import { Subject, Subscription } from 'rxjs';
import { decodeFrames, send, sendToPeers } from '../../actors/messages.js';
import type { Clock } from '../../protocol/clock.js';
import type { Committee } from '../../protocol/committee.js';
import { noMetrics } from '../../protocol/observability.js';
import type { PeerMessage } from '../../protocol/wire.js';
import type { Links, Peer } from '../../transport/ports.js';

type Heard = PeerMessage & { readonly from: Peer };

/** One call's questions to the servers: it listens until it is ended, and can wait for what it hears. */
export class Canvass {
  private readonly subscription = new Subscription();
  private recheck: (() => void) | undefined;

  constructor(
    private readonly lines: ReaderLines,
    private readonly signal: AbortSignal | undefined,
    listen: (message: Heard) => void,
  ) {
    const wake = (): void => this.recheck?.();
    this.subscription.add(
      lines.messages$.subscribe({
        next: (message) => (listen(message), wake()),
        complete: wake,
      }),
    );
    signal?.addEventListener('abort', wake);
    this.subscription.add(() => signal?.removeEventListener('abort', wake));
  }

  /** The caller has aborted, the reader has closed, or the epoch has ended. */
  get isOver(): boolean {
    return this.lines.isClosed || this.signal?.aborted === true;
  }

  /** Waits until a condition holds, for so long at most, and no longer than the call lasts. */
  until(holds: () => boolean, limitMs: number): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        cancel();
        this.recheck = undefined;
        resolve();
      };
      const cancel = this.lines.clock.after(limitMs, end);
      (this.recheck = () => void ((this.isOver || holds()) && end()))();
    });
  }

  end(): void {
    this.subscription.unsubscribe();
  }
}

/** A reader's links to all servers, for one epoch. */
export class ReaderLines {
  isClosed = false;
  readonly messages$: Observable<Heard>;
  private readonly messages = new Subject<Heard>();
  private readonly listening: Subscription;

  constructor(
    readonly committee: Committee,
    readonly clock: Clock,
    readonly links: Links,
  ) {
    this.messages$ = this.messages.asObservable();
    this.listening = decodeFrames(links.received$, noMetrics).subscribe((message) =>
      this.messages.next(message),
    );
  }

  ask(servers: readonly number[], question: PeerMessage): void {
    if (!this.isClosed) sendToPeers(this.links, send(servers, question));
  }

  /** Whatever was sent to that server before may have been lost. */
  onLinked(call: (server: number) => void): Subscription {
    return this.links.connected$.subscribe(call);
  }

  /** Ends every canvass, and leaves the links open. */
  close(): void {
    this.isClosed = true;
    this.listening.unsubscribe();
    this.messages.complete();
  }
}
