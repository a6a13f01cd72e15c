import { once } from 'node:events';
import { type AddressInfo, createServer, isIP, type Server, type Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { systemClock, TokenBucket } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Address } from '../../protocol/membership.js';
import { hostOf } from '../addresses.js';
import { memberOf, PROTOCOL_VERSION, servesVersion } from '../peers.js';
import type { Peer } from '../ports.js';
import { cannotListen } from '../system-errors.js';
import { Callers } from './callers.js';
import type { Connection } from './connection.js';
import { decodeHello, mismatchOf } from './frames.js';
import { Guests, ofBusiest } from './guests.js';
import { handshakeRation } from './handshakes.js';
import { provenKey } from './identity.js';
import type { LinkNode } from './link-node.js';

interface Handshake {
  readonly connection: Connection;
  readonly ip: string;
  readonly host: string;
  readonly isFromMemberHost: boolean;
}

/** A server's side of the connections that others open. */
export class Listener {
  private readonly server: Server;
  private readonly handshakes = new Set<Handshake>();
  /** Apart, so that no number of other hosts can delay a member. */
  private readonly rations = { memberHosts: handshakeRation(), others: handshakeRation() };
  /** Where each member last linked from, or else its listed address. */
  private readonly memberHosts: (string | undefined)[];
  private readonly relinks: TokenBucket[];
  private readonly guests: Guests;
  private readonly callers: Callers;
  private lastGuest = 0;

  constructor(
    private readonly node: LinkNode,
    self: Peer,
  ) {
    const { servers, brokers } = node.options.membership;
    const members = [...servers, ...brokers];
    this.memberHosts = members.map(({ address: { host } }) => (isIP(host) ? hostOf(host) : undefined));
    this.relinks = members.map(
      () => new TokenBucket(systemClock, LIMITS.relinksPerSecond, LIMITS.relinkBurst),
    );
    this.guests = new Guests(node.metrics);
    this.callers = new Callers(node, self);
    this.server = createServer({ noDelay: true }, (tcp) => this.accept(tcp));
  }

  /** Gives the IP address that it listens on. */
  async listen(address: Address): Promise<string> {
    try {
      await once(this.server.listen(address), 'listening');
    } catch (cause) {
      throw cannotListen('TCP', address, cause);
    }
    this.server.on('error', (error) => {
      this.node.metrics.refuse('accept_failed');
      this.callers.noteFailedAccept(error);
    });
    return (this.server.address() as AddressInfo).address;
  }

  /** Settles once the connections are closed too. */
  async close(): Promise<void> {
    this.guests.close();
    this.callers.close();
    for (const ration of Object.values(this.rations)) ration.close();
    await new Promise((resolve) => this.server.close(resolve));
  }

  private accept(tcp: Socket): void {
    const ip = tcp.remoteAddress;
    if (!ip) return void tcp.destroy();
    const host = hostOf(ip);
    const isFromMemberHost = this.memberHosts.includes(host);
    const ration = isFromMemberHost ? this.rations.memberHosts : this.rations.others;
    const { secureContext } = this.node;
    // Keys are pinned in `greet`; there is no authority to ask.
    const options = { isServer: true, secureContext, requestCert: true, rejectUnauthorized: false };
    const connection = this.node.track(tcp, { ration, party: host }, (wire) => new TLSSocket(wire, options));
    const handshake = { connection, ip, host, isFromMemberHost };
    if (this.handshakes.size >= LIMITS.unfinishedHandshakes) this.evictHandshake();
    this.handshakes.add(handshake);
    connection.onClosed = () => this.handshakes.delete(handshake);
    connection.onFrame = (frame) => this.greet(handshake, frame);
    connection.onFirstBytes = (bytes) => this.node.lanes.takeIfLane(connection, bytes);
  }

  /**
   * A newcomer always gets in, so stalled handshakes cannot lock a member out. Begun handshakes count
   * apart, so that bare connections, which are free, cannot push them out.
   */
  private evictHandshake(): void {
    const all = [...this.handshakes];
    const others = all.filter((handshake) => !handshake.isFromMemberHost);
    const crowd = 2 * others.length > all.length ? others : all;
    const begun = crowd.filter(({ connection }) => connection.isBegun);
    const suspects =
      2 * begun.length > crowd.length ? begun : crowd.filter(({ connection }) => !connection.isBegun);
    this.node.metrics.refuse('too_many_handshakes');
    ofBusiest(suspects, ({ host }) => host)[0].connection.close('too many handshakes are unfinished');
  }

  private greet(handshake: Handshake, frame: Buffer): void {
    const { node } = this;
    const { connection, ip, host } = handshake;
    const hello = decodeHello(frame);
    if (!hello) return connection.close('a bad hello');
    const key = provenKey(connection.startTls());
    if (!key || key.equals(node.identity.signingKey)) return connection.close('a bad key');
    const version = servesVersion(node.options.membership, hello.version) ? hello.version : PROTOCOL_VERSION;
    const mismatch = mismatchOf(hello, node.clusterId, version);
    const member = memberOf(node.options.membership, key);
    if (!mismatch && member !== undefined && !this.admit(member, handshake))
      return connection.close('it links too often');
    const isGuest = !mismatch && member === undefined;
    const meter = isGuest ? this.guests.admit(connection, host) : undefined;
    const full = isGuest && !meter;
    connection.send(node.hello(full, version));
    if (mismatch) node.refusals.turnedAway(ip, mismatch, String(hello.version));
    if (mismatch || full) {
      // The dialler hangs up once it has read why; otherwise the handshake's deadline ends this.
      connection.onFrame = () => connection.close('it was refused');
      return;
    }
    this.handshakes.delete(handshake);
    connection.onClosed = () => this.guests.remove(connection);
    node.link(member ?? --this.lastGuest, connection, meter);
  }

  /** Each new link makes the node repeat what the old one may have lost. */
  private admit(member: Peer, { ip, host }: Handshake): boolean {
    this.callers.noteCall(member, ip);
    this.memberHosts[member] = host;
    if (this.relinks[member].take()) return true;
    this.node.metrics.refuse('relink_rate');
    return false;
  }
}
