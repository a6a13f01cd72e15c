import type { DeliveredBatch } from '../../../protocol/delivered-batch.js';

/** The clients that have signed up so far. */
export interface Clients {
  /** The ids are those below this. */
  readonly clientCount: number;
  /** A client's public key, as `chopchop identity` prints it; undefined if nobody has the id. */
  keyOf(client: number): string | undefined;
}

/** What `apply` may use beside the batch, until it returns. */
export interface BatchContext extends Clients {
  /** Gives the batch's message at `index` its result. */
  answer(index: number, result: Uint8Array): void;
  /** In place of `answer`, and much faster: one byte of result for each message, at first zero, to be filled in. */
  codes(): Uint8Array;
}

/**
 * A state machine that every server runs. It keeps its state in memory only: after a crash the server
 * restores the last snapshot and runs the later messages again, so each takes effect once.
 */
interface StateMachine {
  /** The cluster file names it, and only a change moves it. A server that lacks it does not serve. 1 by default. */
  readonly version?: number | string;
  /** The same bytes on every server at the same height, which the application must not change later. */
  snapshot(): Uint8Array;
  /** Replaces the whole state. */
  restore(snapshot: Uint8Array): void;
  /**
   * For a change to this version: turns the last snapshot of the version before into one that `restore` takes.
   * It must be deterministic, and may run again after a restart. Without it, `restore` gets the old snapshot.
   */
  migrate?(snapshot: Uint8Array, fromVersion: string): Uint8Array;
  /** Answers a reader with something that JSON can hold, and changes nothing. It may throw to refuse. */
  query?(parameters: Readonly<Record<string, string>>, clients?: Clients): unknown;
}

/** An application that takes a batch at a time. */
export interface Application extends StateMachine {
  /** Must be deterministic. If it throws, the server ends. The ids so far are those below `clientCount`. */
  apply(batch: DeliveredBatch, clientCount: number, context?: BatchContext): void;
}

/** One delivered message, as `execute` gets it. */
export interface Call extends Clients {
  readonly client: number;
  /** The sender's public key, as `chopchop identity` prints it. */
  readonly key: string;
  /** The server's own memory: copy what is to be kept. */
  readonly message: Uint8Array;
  readonly height: number;
}

/** An application that takes a message at a time, and may answer it. */
export interface Service extends StateMachine {
  /** Must be deterministic and not `async`. If it throws, the server ends. */
  execute(call: Call): Uint8Array | undefined | void;
}

/** The application of a cluster that only keeps the log. */
export function logOnly(): Application {
  return { apply: () => {}, snapshot: () => new Uint8Array(), restore: () => {} };
}
