import { once } from 'node:events';
import type { Socket } from 'node:net';
import { createServer, type Server, type TLSSocket } from 'node:tls';
import { LIMITS } from '../../protocol/limits.js';
import type { Address } from '../../protocol/membership.js';
import { cannotListen, codeOf, hostOf } from '../addresses.js';
import { memberOf } from '../peers.js';
import type { Connection } from './connection.js';
import { decodeHello, mismatchOf } from './frames.js';
import { Guests, ofBusiestHost } from './guests.js';
import { provenKey } from './identity.js';
import type { LinkNode } from './link-node.js';

interface Handshake {
  readonly connection: Connection;
  readonly ends: string;
  readonly ip: string;
  readonly host: string;
}

/** Node offers no public way from a TLS socket to the TCP socket under it, but both have the same ends. */
function endsOf(socket: Socket): string {
  return `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
}

/** A server's side of the connections that others open. */
export class Listener {
  private readonly server: Server;
  private readonly handshakes = new Map<string, Handshake>();
  private readonly guests: Guests;
  private lastGuest = 0;

  constructor(private readonly node: LinkNode) {
    this.guests = new Guests(node.metrics);
    this.server = createServer({
      ...node.identity.tls,
      requestCert: true,
      // Keys are pinned in `greet`; there is no authority to ask.
      rejectUnauthorized: false,
      noDelay: true,
    });
    this.server.on('connection', (tcp: Socket) => this.accept(tcp));
    this.server.on('secureConnection', (socket) => this.secure(socket));
  }

  async listen(address: Address): Promise<void> {
    try {
      await once(this.server.listen(address), 'listening');
    } catch (cause) {
      throw cannotListen('TCP', address, cause);
    }
    this.server.on('error', (error) => {
      this.node.metrics.refuse('accept_failed');
      this.node.log.debug({ cause: codeOf(error) }, 'Could not accept a connection.');
    });
  }

  /** Settles once the connections are closed too. */
  async close(): Promise<void> {
    this.guests.close();
    await new Promise((resolve) => this.server.close(resolve));
  }

  private accept(tcp: Socket): void {
    const connection = this.node.track(tcp);
    const ip = tcp.remoteAddress;
    if (!ip) return connection.close('it closed the connection');
    const ends = endsOf(tcp);
    this.handshakes.get(ends)?.connection.close('it connected again');
    if (this.handshakes.size >= LIMITS.unfinishedHandshakes) this.evictHandshake();
    this.handshakes.set(ends, { connection, ends, ip, host: hostOf(ip) });
    connection.onClosed = () => this.handshakes.delete(ends);
  }

  /** A newcomer always gets in, so stalled handshakes cannot lock a member out. */
  private evictHandshake(): void {
    const suspects = ofBusiestHost(this.handshakes.values());
    this.node.metrics.refuse('too_many_handshakes');
    suspects[0].connection.close('too many handshakes are unfinished');
  }

  private secure(socket: TLSSocket): void {
    const handshake = this.handshakes.get(endsOf(socket));
    if (!handshake) return void socket.destroy();
    const key = provenKey(socket);
    handshake.connection.secure(socket);
    if (!key || key.equals(this.node.identity.signingKey)) return handshake.connection.close('a bad key');
    handshake.connection.onFrame = (frame) => this.greet(handshake, key, frame);
  }

  private greet({ connection, ends, ip, host }: Handshake, key: Buffer, frame: Buffer): void {
    const { node } = this;
    const hello = decodeHello(frame);
    if (!hello) return connection.close('a bad hello');
    const mismatch = mismatchOf(hello, node.clusterId);
    const member = memberOf(node.options.membership, key);
    const isGuest = !mismatch && member === undefined;
    const meter = isGuest ? this.guests.admit(connection, host) : undefined;
    const full = isGuest && !meter;
    connection.send(node.hello(full));
    if (mismatch) node.refusals.turnedAway(ip, mismatch, String(hello.version));
    if (mismatch || full) {
      // The dialler hangs up once it has read why; otherwise the handshake's deadline ends this.
      connection.onFrame = () => connection.close('it was refused');
      return;
    }
    this.handshakes.delete(ends);
    connection.onClosed = () => this.guests.remove(connection);
    node.link(member ?? --this.lastGuest, connection, meter);
  }
}
