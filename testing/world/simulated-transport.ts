import { Subject } from 'rxjs';
import { hash } from '../../protocol/bytes.js';
import type { Crypto } from '../../protocol/crypto.js';
import type { Address, Membership } from '../../protocol/membership.js';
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
  readonly received: Subject<Frame>;
  readonly connected: Subject<Peer>;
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
  private readonly endpoints = new Map<Peer, Endpoint>();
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

  links(name: string, seed: Buffer, { servers, brokers }: Membership): Links {
    const { network, endpoints } = this;
    const { signingKey } = this.crypto.signer(seed);
    const member = [...servers, ...brokers].findIndex((other) => other.signingKey.equals(signingKey));
    const me = member >= 0 ? member : -++this.guests;
    const areLinked = (peer: Peer): boolean =>
      peer !== me && [me, peer].some((end) => end >= 0 && end < servers.length);
    const own: Endpoint = { name, received: new Subject(), connected: new Subject() };
    endpoints.set(me, own);
    for (const [peer, other] of endpoints) {
      if (!areLinked(peer)) continue;
      network.world.after(network.latencyMs(name, other.name), () => {
        own.connected.next(peer);
        other.connected.next(me);
      });
    }
    return {
      received$: own.received,
      connected$: own.connected,
      send(to, bytes) {
        const target = endpoints.get(to);
        if (endpoints.get(me) !== own || !areLinked(to)) return;
        if (target)
          network.carry(name, target.name, bytes, (bytes) => target.received.next({ from: me, bytes }));
        else network.sent++;
      },
      async close() {
        if (endpoints.get(me) === own) endpoints.delete(me);
        own.received.complete();
        own.connected.complete();
      },
    };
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
