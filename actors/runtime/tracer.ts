import { type Observable, Subject } from 'rxjs';

/** What one of the paper's steps was about. Hashes are hex. */
export interface StepSubject {
  readonly clients?: readonly number[];
  /** The client's burst, on steps 1 and 19. */
  readonly messages?: readonly Uint8Array[];
  /** The Merkle root of the batch, from step 3 on. */
  readonly root?: string;
  /** The digest of the distilled batch, from step 8 on. */
  readonly digest?: string;
  readonly height?: number;
}

export type TraceDetail =
  /** An actor took a message from its mailbox, or put one out. */
  | { readonly kind: 'received' | 'emitted'; readonly message: { readonly type: string } }
  /** An actor started, a timer rang, or work that it waited for finished. */
  | { readonly kind: 'woke' }
  | { readonly kind: 'step'; readonly step: number; readonly subject: StepSubject };

/** One thing that an actor did: it took a message, emitted one, woke, or performed one of the paper's steps. */
export type TraceEvent = TraceDetail & {
  readonly id: number;
  readonly timeMs: number;
  readonly node: string;
  readonly actor: string;
  /** The id of the event that led to this one. */
  readonly cause: number | undefined;
};

/** Collects the events of every node that is given it. Without one, nodes do no tracing work at all. */
export class Tracer {
  private readonly events = new Subject<TraceEvent>();
  private nextId = 0;
  readonly trace$: Observable<TraceEvent> = this.events.asObservable();
  /** The event being handled now. A simulated network carries it from sender to receiver. */
  cause: number | undefined;

  record(node: string, actor: string, timeMs: number, detail: TraceDetail): number {
    const id = this.nextId++;
    this.events.next({ id, timeMs, node, actor, cause: this.cause, ...detail });
    return id;
  }

  /** Runs `work` as a consequence of the event `cause`. */
  under(cause: number | undefined, work: () => void): void {
    const outer = this.cause;
    this.cause = cause;
    try {
      work();
    } finally {
      this.cause = outer;
    }
  }
}
