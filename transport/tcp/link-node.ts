import type { Socket } from 'node:net';
import { Subject } from 'rxjs';
import { systemClock } from '../../protocol/clock.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { type Logger, type Metrics, noLogger, noMetrics } from '../../protocol/observability.js';
import { PROTOCOL_VERSION } from '../peers.js';
import type { Frame, LinkOptions, Peer } from '../ports.js';
import { Refusals } from '../refusals.js';
import { Connection, type Meter, TICK_MS } from './connection.js';
import { encodeHello } from './frames.js';
import type { Identity } from './identity.js';

/** The connections of one node, whoever opened them. */
export class LinkNode {
  readonly received$ = new Subject<Frame>();
  readonly connected$ = new Subject<Peer>();
  readonly linked = new Map<Peer, Connection>();
  readonly clusterId: Buffer;
  readonly log: Logger;
  readonly metrics: Metrics;
  readonly refusals: Refusals;

  private readonly connections = new Set<Connection>();
  private readonly ticker: NodeJS.Timeout;

  constructor(
    readonly identity: Identity,
    readonly options: LinkOptions,
  ) {
    this.clusterId = clusterIdOf(options.membership);
    this.log = options.log ?? noLogger;
    this.metrics = options.metrics ?? noMetrics;
    this.refusals = new Refusals(options, systemClock);
    this.ticker = setInterval(() => this.connections.forEach((connection) => connection.tick()), TICK_MS);
  }

  hello(full = false): Buffer {
    return encodeHello({ version: PROTOCOL_VERSION, full, clusterId: this.clusterId });
  }

  track(tcp: Socket): Connection {
    const connection = new Connection(tcp, this.metrics);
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
    this.connected$.next(peer);
  }

  async close(): Promise<void> {
    clearInterval(this.ticker);
    this.received$.complete();
    this.connected$.complete();
    const connections = [...this.connections];
    for (const connection of connections) {
      connection.flush();
      connection.close('this node stopped');
    }
    await Promise.all(connections.map((connection) => connection.released));
  }
}
