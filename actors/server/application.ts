import type { DeliveredBatch } from '../../protocol/delivered-batch.js';

/**
 * A state machine that every server runs. It keeps its state in memory only: after a crash the server
 * restores the last snapshot and applies the later batches again, so each message takes effect once.
 */
export interface Application {
  /** Must be deterministic. If it throws, the server ends. The ids so far are those below `clientCount`. */
  apply(batch: DeliveredBatch, clientCount: number): void;
  /** The same bytes on every server at the same height, which the application must not change later. */
  snapshot(): Uint8Array;
  /** Replaces the whole state. */
  restore(snapshot: Uint8Array): void;
  /** Answers a reader with something that JSON can hold, and changes nothing. It may throw to refuse. */
  query?(parameters: Readonly<Record<string, string>>): unknown;
}

/** The application of a cluster that only keeps the log. */
export function logOnly(): Application {
  return { apply: () => {}, snapshot: () => new Uint8Array(), restore: () => {} };
}
