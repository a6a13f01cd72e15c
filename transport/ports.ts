import type { Observable } from 'rxjs';
import type { Address, Membership } from '../protocol/membership.js';
import type { Logger, Metrics } from '../protocol/observability.js';

/**
 * An authenticated party. Servers are 0 to n-1 and the listed brokers follow them. Anyone else is a guest,
 * with a negative number that lasts as long as its connection.
 */
export type Peer = number;

export interface Frame {
  readonly from: Peer;
  readonly bytes: Buffer;
}

/** A server's links to everyone, or a broker's or reader's links to the servers. */
export interface Links {
  readonly received$: Observable<Frame>;
  /** A link came up, for the first time or again. What was sent before may have been lost. */
  readonly connected$: Observable<Peer>;
  /** Best effort: drops the frame if the link is down or its queue is full. Never to oneself. */
  send(to: Peer, bytes: Buffer): void;
  /**
   * Stops reading from the peer for so long, so that it costs nothing. Outlasts a member's reconnection,
   * never shortens an earlier rest, and is cheap to repeat. Frames that were read already may still come.
   */
  rest?(peer: Peer, durationMs: number): void;
  /** Whether the link to the peer is up now. Without it, readiness takes a link that once came up to be up. */
  isLinked?(peer: Peer): boolean;
  close(): Promise<void>;
}

/** Names one client's connection to a broker. Never reused. */
export type Session = number;

export interface Packet {
  readonly session: Session;
  readonly bytes: Buffer;
}

/** A broker's side of its clients' links. A session's messages may come in any order. */
export interface Gateway {
  /** Everything that arrived in one turn of the event loop. */
  readonly received$: Observable<readonly Packet[]>;
  readonly closed$: Observable<readonly Session[]>;
  /** Retransmits a bounded number of times. Does nothing on a closed session. */
  send(session: Session, bytes: Buffer): void;
  /** 32 bytes that both ends of this session know and no other session has; undefined once closed. */
  bindingOf(session: Session): Buffer | undefined;
  /** Equal for clients at one IPv4 address or in one IPv6 network; undefined once closed. */
  hostOf?(session: Session): string | undefined;
  /** The cluster has changed, so clients too old to follow that are to be turned away. */
  follow?(membership: Membership): void;
  close(): Promise<void>;
}

export type BrokerLinkEvent =
  /** A new session: the broker knows nothing of the last one, and what was unsent is dropped. */
  | { readonly type: 'opened'; readonly binding: Buffer }
  | { readonly type: 'received'; readonly bytes: Buffer };

/** A client's link to one broker. It opens a new session by itself when the broker has lost the old. */
export interface BrokerLink {
  readonly events$: Observable<BrokerLinkEvent>;
  /** Retransmits a bounded number of times. Does nothing before the first `opened`. */
  send(bytes: Buffer): void;
  close(): Promise<void>;
}

/** Where a client reaches a broker: over UDP, or over a WebSocket if there is a `url`. */
export interface BrokerAddress extends Address {
  readonly url?: string;
}

/** Why a server or broker that we dialled is not linked. Dialling goes on. */
export interface Refusal {
  readonly address: Address;
  /** Absent for a broker. */
  readonly server?: Peer;
  readonly cause: 'unreachable' | 'key' | 'version' | 'cluster' | 'full';
  /** One line that names the address, the cause and the remedy. */
  readonly message: string;
}

export interface LinkOptions {
  readonly membership: Membership;
  readonly log?: Logger;
  readonly metrics?: Metrics;
  /** The local address to bind, if it is not the one that others dial. */
  readonly bindHost?: string;
  /** Where a broker takes WebSockets, or false for nowhere. By default on TCP at its own address, if that is free. */
  readonly webSocket?: Address | false;
  /** Called after each failed attempt to link. */
  readonly onRefused?: (refusal: Refusal) => void;
}

/** How nodes reach each other. No link emits before a later turn of the event loop than its creation. */
export interface Transport {
  /** The seed's key decides the role: a server listens and dials, anyone else only dials the servers. */
  links(seed: Buffer, options: LinkOptions): Promise<Links>;
  gateway(address: Address, options: LinkOptions): Promise<Gateway>;
  dial(broker: BrokerAddress, options: LinkOptions): BrokerLink;
}
