import { Subject } from 'rxjs';
import { hash } from '../../protocol/bytes.js';
import type { Crypto } from '../../protocol/crypto.js';
import { type Address, type Membership, serverIndexOf } from '../../protocol/membership.js';
import { memberOf } from '../../transport/peers.js';
import type {
  BrokerLink,
  BrokerLinkEvent,
  Frame,
  Gateway,
  Links,
  Packet,
  Peer,
  Session,
  Transport,
} from '../../transport/ports.js';
import type { Network } from './network.js';

interface Endpoint {
  readonly name: string;
  readonly signingKey: Buffer;
  readonly membership: Membership;
  /** What it is to a server that does not list it. */
  readonly asGuest: Peer;
  readonly linked: Map<Peer, { readonly other: Endpoint; readonly knownAs: Peer }>;
  readonly received: Subject<Frame>;
  readonly connected: Subject<Peer>;
}

/** As on sockets, a node dials the servers before it in its own membership. Gives the server's index, if it dials it. */
function dials({ membership, signingKey }: Endpoint, server: Endpoint): Peer | undefined {
  const index = serverIndexOf(membership, server.signingKey);
  const isListening = serverIndexOf(server.membership, server.signingKey) >= 0;
  return isListening && index >= 0 && index < (memberOf(membership, signingKey) ?? Infinity)
    ? index
    : undefined;
}

interface Door {
  readonly name: string;
  readonly received: Subject<readonly Packet[]>;
  readonly closed: Subject<readonly Session[]>;
  readonly sessions: Map<Session, { name: string; binding: Buffer; events: Subject<BrokerLinkEvent> }>;
}

const REDIAL_MS = 250;
const keyOf = ({ host, port }: Address): string => `${host}:${port}`;

/** Gives each named node a `Transport` over the simulated network. Nothing is retransmitted. */
export class SimulatedTransports {
  private readonly endpoints = new Set<Endpoint>();
  private readonly doors = new Map<string, Door>();
  private guests = 0;
  private sessions = 0;

  constructor(
    private readonly network: Network,
    private readonly crypto: Crypto,
  ) {}

  of(name: string): Transport {
    return {
      links: async (seed, { membership }) => this.links(name, seed, membership),
      gateway: async (address) => this.gateway(name, address),
      dial: (address) => this.dial(name, address),
    };
  }

  links(name: string, seed: Buffer, membership: Membership): Links {
    const { network, endpoints } = this;
    const { signingKey } = this.crypto.signer(seed);
    const streams = { received: new Subject<Frame>(), connected: new Subject<Peer>() };
    const own: Endpoint = {
      name,
      signingKey,
      membership,
      asGuest: -++this.guests,
      linked: new Map(),
      ...streams,
    };
    // A crashed life has not always let go by the time that the next begins.
    for (const other of endpoints) if (other.signingKey.equals(signingKey)) this.unplug(other);
    for (const other of endpoints) if (!this.link(own, other)) this.link(other, own);
    endpoints.add(own);
    return {
      received$: own.received,
      connected$: own.connected,
      send(to, bytes) {
        if (!endpoints.has(own)) return;
        const { other, knownAs } = own.linked.get(to) ?? {};
        if (other)
          network.carry(name, other.name, bytes, (bytes) => other.received.next({ from: knownAs!, bytes }));
        else network.sent++;
      },
      isLinked: (peer) => own.linked.has(peer),
      close: async () => {
        this.unplug(own);
        own.received.complete();
        own.connected.complete();
      },
    };
  }

  /** False if the caller does not dial that one. */
  private link(caller: Endpoint, server: Endpoint): boolean {
    const index = dials(caller, server);
    if (index === undefined) return false;
    const knownAs = memberOf(server.membership, caller.signingKey) ?? caller.asGuest;
    caller.linked.set(index, { other: server, knownAs });
    server.linked.set(knownAs, { other: caller, knownAs: index });
    this.network.world.after(this.network.latencyMs(caller.name, server.name), () => {
      caller.connected.next(index);
      server.connected.next(knownAs);
    });
    return true;
  }

  private unplug(endpoint: Endpoint): void {
    this.endpoints.delete(endpoint);
    for (const { other, knownAs } of endpoint.linked.values()) other.linked.delete(knownAs);
    endpoint.linked.clear();
  }

  private gateway(name: string, address: Address): Gateway {
    const { network, doors } = this;
    const door: Door = { name, received: new Subject(), closed: new Subject(), sessions: new Map() };
    doors.set(keyOf(address), door);
    return {
      received$: door.received,
      closed$: door.closed,
      bindingOf: (session) => door.sessions.get(session)?.binding,
      hostOf: (session) => door.sessions.get(session)?.name,
      send(session, bytes) {
        const client = door.sessions.get(session);
        if (!client) return;
        network.carry(name, client.name, bytes, (bytes) => client.events.next({ type: 'received', bytes }));
      },
      async close() {
        if (doors.get(keyOf(address)) === door) doors.delete(keyOf(address));
        door.sessions.clear();
        door.received.complete();
      },
    };
  }

  private dial(name: string, address: Address): BrokerLink {
    const { network, doors } = this;
    const events = new Subject<BrokerLinkEvent>();
    let current: { door: Door; session: Session; events: Subject<BrokerLinkEvent> } | undefined;
    let cancelDial: (() => void) | undefined;

    const open = (): void => {
      const door = doors.get(keyOf(address));
      if (!door) return void (cancelDial = network.world.after(REDIAL_MS, open));
      cancelDial = network.world.after(4 * network.latencyMs(name, door.name), () => {
        cancelDial = undefined;
        const session = this.sessions++;
        const binding = hash(Buffer.from(`session ${session}`));
        current?.events.complete();
        current = { door, session, events: new Subject() };
        current.events.subscribe((event) => events.next(event));
        door.sessions.set(session, { name, binding, events: current.events });
        events.next({ type: 'opened', binding });
      });
    };
    open();
    return {
      events$: events,
      send(bytes) {
        if (!current || cancelDial) return;
        const { door, session } = current;
        if (doors.get(keyOf(address)) !== door) return open();
        network.carry(name, door.name, bytes, (bytes) => door.received.next([{ session, bytes }]));
      },
      async close() {
        cancelDial?.();
        events.complete();
        if (current?.door.sessions.delete(current.session)) current.door.closed.next([current.session]);
      },
    };
  }
}
