/**
 * The client as a page sees it. Node's declarations reach `Buffer`, which a page's project does not know, so these
 * import none of them. connect.ts has the compiler hold the two together.
 */
import type { Observable } from 'rxjs';
import type { Logger, Metrics } from '../protocol/observability.js';

/** The text of a `cluster.json`, or its parsed JSON, or a client's `membership`. */
export type ClusterDescription = string | object;

interface BrowserAddress {
  readonly host: string;
  readonly port: number;
}

interface BrowserMembership {
  readonly ordering: string;
  readonly app: string;
  readonly servers: readonly { readonly address: BrowserAddress }[];
  readonly brokers: readonly { readonly address: BrowserAddress }[];
}

/** Shows that a client's burst of messages was delivered. */
export interface BrowserReceipt {
  readonly client: number;
  readonly height: number;
  readonly messages: readonly Uint8Array[];
  /** One for each message, if the application gives any. */
  readonly results?: readonly Uint8Array[];
  readonly proof: Uint8Array;
  /** Names the delivery, which two receipts may share. */
  readonly delivery?: string;
  /** The burst had been delivered before `height`, and was not again. */
  readonly repeat?: true;
}

/** For one message. */
export interface BrowserCallOptions {
  /** Gives up. The error's `outcome` says whether the message may still be delivered. */
  readonly signal?: AbortSignal;
}

/** A client that has its id. It retries until it has the receipt. */
export interface BrowserClient {
  readonly id: number;
  /** What an application sees as this client's `key`. */
  readonly publicKey: string;
  /** The cluster after every change that this client has seen. Verify its receipts with this. */
  readonly membership: BrowserMembership;
  readonly changes$: Observable<BrowserMembership>;
  /** Resolves with the receipt of the burst that took the message. Messages keep the order of the calls. */
  broadcast(message: Uint8Array, options?: BrowserCallOptions): Promise<BrowserReceipt>;
  /** As a callback of `map`, which passes an index. */
  broadcast(message: Uint8Array): Promise<BrowserReceipt>;
  /** Also picks out the application's answer to this message: empty if there is none. */
  invoke(
    message: Uint8Array,
    options?: BrowserCallOptions,
  ): Promise<{ result: Uint8Array; receipt: BrowserReceipt }>;
  readonly receipts$: Observable<BrowserReceipt>;
  /** The receipt of the burst that was in flight when the page last closed, if one was. */
  readonly recovered: Promise<BrowserReceipt | undefined>;
  /** Resolves once it has stopped, and rejects if it failed. */
  readonly ended: Promise<void>;
  mailboxDepths(): Record<string, number>;
  /** Lets go of the identity, for another tab or a later `connect`. */
  stop(): Promise<void>;
}

interface OwnIdentity {
  readonly seed: Uint8Array;
  readonly journal: {
    readonly saved: Uint8Array | undefined;
    /** Must resolve in the order of the calls, and only once the value would survive a power cut. */
    save(value: Uint8Array, receipt?: BrowserReceipt): Promise<void>;
    close(): Promise<void>;
  };
}

/** What `connect` takes in a browser. Only `membership` is needed. */
export interface BrowserOptions {
  /** What the client trusts, so get it from where the page itself came. */
  readonly membership: ClusterDescription;
  /**
   * The name of an identity in this site's IndexedDB, which is created if need be: "default" unless given. With
   * null, the client gets a new id that ends with it. Or a secret with a journal of one's own.
   */
  readonly identity?: string | null | OwnIdentity;
  /** `ws://` or `wss://` URLs, tried in this order. By default the membership's addresses, from a random one on. */
  readonly brokers?: readonly (string | BrowserAddress)[];
  /** How long a broker gets at least before the next is tried. */
  readonly patienceMs?: number;
  /** Gives up on signing up, which is otherwise retried for ever. */
  readonly signal?: AbortSignal;
  /** Called after each failed attempt to reach a broker. */
  readonly onRefused?: (refusal: {
    readonly address: BrowserAddress;
    readonly cause: 'unreachable' | 'key' | 'version' | 'cluster' | 'full';
    readonly message: string;
  }) => void;
  readonly log?: Logger;
  readonly metrics?: Metrics;
}
