import type { Observable } from 'rxjs';
import type { Committee } from '../../protocol/committee.js';
import type { Signer } from '../../protocol/crypto.js';
import type { Store } from '../../storage/store.js';
import type { Frame } from '../../transport/ports.js';
import type { Runtime } from '../runtime/runtime.js';

/** One slot of the total order. Indexes count from 1 with no gap; a slot may hold no payload. */
export interface Decision {
  readonly index: number;
  readonly payloads: readonly Buffer[];
}

/** What the owner of an ordering backend lends it. */
export interface OrderingPorts {
  readonly committee: Committee;
  /** This server's index. */
  readonly me: number;
  readonly signer: Signer;
  /** Shared with the owner: the backend's keys start with `ordering/`. */
  readonly store: Store;
  /**
   * True if this server may have voted in an earlier life that the store has no record of. The backend
   * must store that fact in the same synchronous run as `start`, since the owner reports it only once.
   */
  readonly mayHaveLostVotes: boolean;
  /** Unchecked bytes from other servers. */
  readonly received$: Observable<Frame>;
  /** A link to that server came up: a good moment to resend. */
  readonly connected$: Observable<number>;
  /** Best effort, and never to oneself. */
  readonly send: (to: readonly number[], bytes: Buffer) => void;
  /** Whether a payload may be ordered. It gives the same answer on every server at every time. */
  readonly isValid: (payload: Buffer) => boolean;
  /**
   * Whether this server has no more use for a payload. Once true it stays true, and in the end it is true
   * on every correct server. It keeps a late copy from starting timers, and never decides a vote.
   * It also sees payloads that `isValid` has not.
   */
  readonly isSettled: (payload: Buffer) => boolean;
  /**
   * Names what a payload is about, if deciding one valid payload settles all others of that name. Only one of
   * them is then kept waiting. It also sees payloads that `isValid` has not.
   */
  readonly subjectOf?: (payload: Buffer) => string | undefined;
}

/** The server-run total-order broadcast (STOB). Its methods may be called from any actor's turn. */
export interface Ordering {
  /** Asks for a payload to be ordered. `source` names who asked, so that none can crowd out the others. */
  submit(payload: Buffer, source: number): void;
  /** The highest durable index, whenever it grows. */
  readonly decided$: Observable<number>;
  /** A durable decision; undefined if it is still to come, or was pruned or jumped over. */
  read(index: number): Decision | undefined;
  /** What a peer needs to go on after a decision that `read` returns: the same bytes on every server. */
  snapshot(index: number): Buffer;
  /** Goes on after `index` from a snapshot that the owner has proven. Does nothing if already that far. */
  jump(index: number, snapshot: Buffer): void;
  /** Decisions up to and including `index` are no longer needed, here or by peers. */
  prune(index: number): void;
  status(): {
    readonly view: number;
    readonly leader: number;
    /** For the server's readiness. Without it, the server cannot tell that ordering is behind or stuck. */
    readonly progress?: {
      /** The highest index that some correct server is known to have decided. */
      readonly knownIndex: number;
      /** Whether enough servers for a quorum with this one have said how far they are. */
      readonly hasHeardQuorum: boolean;
      /** Whether a payload waits to be ordered. */
      readonly hasRequests: boolean;
      /** False while this server abstains because it may have lost its votes. */
      readonly isVoting: boolean;
    };
  };
}

/** A way for servers to agree on an order, such as `bftsmart()`. One object may start any number of servers. */
export interface OrderingBackend {
  /** Part of the cluster's id: servers with different backends do not talk. */
  readonly name: string;
  /** Spawns the backend's actors in the owner's runtime, resuming from the store. */
  start(runtime: Runtime, ports: OrderingPorts): Ordering;
}
