import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { createSecureContext, type SecureContext, type TLSSocket } from 'node:tls';
import { Subject } from 'rxjs';
import { systemClock, TokenBucket } from '../../protocol/clock.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { type Logger, type Metrics, noLogger, noMetrics } from '../../protocol/observability.js';
import { Warnings } from '../../protocol/warnings.js';
import { PROTOCOL_VERSION } from '../peers.js';
import type { Frame, LinkOptions, Peer } from '../ports.js';
import { Refusals } from '../refusals.js';
import { Connection, type Meter, TICK_MS } from './connection.js';
import { encodeHello } from './frames.js';
import { handshakeRation, type Line } from './handshakes.js';
import type { Identity } from './identity.js';
import { Lanes } from './lane/lanes.js';

/** How often restarts and a bad network can end one link: three times at once, and then every five seconds. */
export const usualRelinks = (): TokenBucket => new TokenBucket(systemClock, 0.2, 3);

/** The connections of one node, whoever opened them. */
export class LinkNode {
  readonly received$ = new Subject<Frame>();
  readonly connected$ = new Subject<Peer>();
  readonly linked = new Map<Peer, Connection>();
  readonly clusterId: Buffer;
  readonly log: Logger;
  readonly metrics: Metrics;
  readonly refusals: Refusals;
  readonly warnings: Warnings;
  readonly secureContext: SecureContext;
  readonly lanes: Lanes;
  readonly dialling = handshakeRation();

  /** Members only: a guest's number ends with its connection. */
  private readonly restsUntilMs = new Map<Peer, number>();
  private readonly connections = new Set<Connection>();
  private readonly ticker: NodeJS.Timeout;

  constructor(
    readonly identity: Identity,
    readonly options: LinkOptions,
  ) {
    this.secureContext = createSecureContext(identity.tls);
    this.clusterId = clusterIdOf(options.membership);
    this.log = options.log ?? noLogger;
    this.metrics = options.metrics ?? noMetrics;
    this.refusals = new Refusals(options, systemClock);
    this.warnings = new Warnings(this.log, systemClock);
    this.lanes = new Lanes(options, identity.signingKey, (error) => this.received$.error(error));
    this.ticker = setInterval(() => this.connections.forEach((connection) => connection.tick()), TICK_MS);
  }

  hello(full = false, version = PROTOCOL_VERSION): Buffer {
    return encodeHello({ version, full, clusterId: this.clusterId });
  }

  track(tcp: Socket, line: Line, wrap: (wire: Duplex) => TLSSocket): Connection {
    const connection = new Connection(tcp, this.metrics, line, wrap);
    this.connections.add(connection);
    void connection.released.then(() => this.connections.delete(connection));
    return connection;
  }

  /** The newer connection wins: the older may be half open, from before the peer restarted. */
  link(peer: Peer, connection: Connection, meter?: Meter): void {
    this.linked.get(peer)?.close('a newer connection replaced it');
    this.linked.set(peer, connection);
    const { onClosed } = connection;
    connection.onClosed = (reason) => {
      this.linked.delete(peer);
      this.log.debug({ peer, reason }, 'A link went down.');
      onClosed(reason);
    };
    connection.onFrame = (bytes) => this.received$.next({ from: peer, bytes });
    connection.establish(meter);
    this.lanes.prepare(peer, connection);
    connection.rest(this.restsUntilMs.get(peer) ?? 0);
    this.connected$.next(peer);
  }

  rest(peer: Peer, durationMs: number): void {
    const untilMs = Math.max(this.restsUntilMs.get(peer) ?? 0, systemClock.now() + durationMs);
    if (peer >= 0) this.restsUntilMs.set(peer, untilMs);
    this.linked.get(peer)?.rest(untilMs);
  }

  async close(): Promise<void> {
    clearInterval(this.ticker);
    this.received$.complete();
    this.connected$.complete();
    this.dialling.close();
    // A link can outlast its socket, while its last frames wait to be read.
    const connections = [...new Set([...this.connections, ...this.linked.values()])];
    for (const connection of connections) {
      connection.flush();
      connection.close('this node stopped');
    }
    await Promise.all([this.lanes.close(), ...connections.map((connection) => connection.released)]);
  }
}
