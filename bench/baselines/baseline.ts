/** The systems that the paper compares Chop Chop with, in section 6.1. */
import type { Observable } from 'rxjs';
import type { Ordering, OrderingPorts } from '../../actors/ordering/port.js';
import type { Runtime } from '../../actors/runtime/runtime.js';
import type { Verifier } from '../../actors/verifier/verifier.js';
import type { Committee } from '../../protocol/committee.js';
import type { Frame, Links } from '../../transport/ports.js';

/** Goes with every figure of a baseline. */
export const OUR_OWN = "The baselines are our own implementations, not the authors' tuned ones.";

/** What a baseline's server is lent. */
export interface BaselineContext extends Pick<OrderingPorts, 'committee' | 'me' | 'signer' | 'store'> {
  readonly links: Links;
  /** The peer that stands for all clients. */
  readonly loadClient: number;
  /** Starts the worker threads. Call it once. */
  readonly verifier: () => Verifier;
  /** Starts the backend, which hears only the servers among `received$`. */
  readonly startOrdering: (
    ports: Pick<OrderingPorts, 'send' | 'isValid' | 'isSettled' | 'subjectOf'> & {
      received$: Observable<Frame>;
    },
  ) => Ordering;
  /** Adds a batch to what this server has delivered. The benchmark compares that between servers. */
  readonly deliver: (digest: Buffer, messages: number) => void;
}

/** One batch's worth of messages, signed beforehand. */
export interface Load {
  readonly messages: number;
  /** Resolves once f+1 servers have delivered them. */
  submit(): Promise<void>;
}

/** Both sides of one such system. */
export interface Baseline {
  /** How many batches the load client keeps in flight. */
  readonly window: number;
  serve(runtime: Runtime, context: BaselineContext): void;
  /** Returns what makes load after load. */
  loads(links: Links, committee: Committee, messageBytes: number): () => Load;
}
