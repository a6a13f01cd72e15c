import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer, type Socket } from 'node:net';
import { Subject } from 'rxjs';
import { WebSocketServer } from 'ws';
import { type Address, clusterIdOf } from '../../protocol/membership.js';
import { type Metrics, noLogger, noMetrics } from '../../protocol/observability.js';
import { Warnings } from '../../protocol/warnings.js';
import { Account, CONNECTIONS, SESSIONS, SOCKET_WEIGHT } from '../account.js';
import { hostOf } from '../addresses.js';
import { checkClientMessageSize, PROTOCOL_VERSION } from '../peers.js';
import type { Gateway, LinkOptions, Packet, Session } from '../ports.js';
import type { Scheduler } from '../ration.js';
import { Refusals } from '../refusals.js';
import type { SessionBounds } from '../session-bounds.js';
import { cannotListen, codeOf, explain } from '../system-errors.js';
import { Connection, type ConnectionOwner } from './connection.js';
import {
  EXCHANGE_KEY_BYTES,
  exchangePair,
  handshakeFormat,
  MOST_SEALED_BYTES,
  SealedSession,
} from './session.js';

/** With its HTTP, opening one costs about as much as this many sessions over UDP. */
const OPENING_COST = 4;
const SWEEP_EVERY_MS = 1000;
const WEBSOCKETS = {
  noServer: true,
  clientTracking: false,
  autoPong: false,
  maxPayload: MOST_SEALED_BYTES,
  maxFragments: 128,
};

/** A broker's sessions over WebSockets. Their numbers are negative, so that none is also that of one over UDP. */
export class WebSocketGateway implements Gateway, ConnectionOwner {
  readonly received$ = new Subject<readonly Packet[]>();
  readonly closed$ = new Subject<readonly Session[]>();
  readonly metrics: Metrics;

  /** Nothing is read from a socket before its turn. */
  private readonly listener = createServer({ pauseOnConnect: true, noDelay: true }, (socket) =>
    this.queue(socket),
  );
  private readonly http = createHttpServer((_, response) =>
    response
      .writeHead(426, { connection: 'close', upgrade: 'websocket', 'content-type': 'text/plain' })
      .end('This is a chopchop broker. It takes only WebSockets here.\n'),
  );
  private readonly webSockets = new WebSocketServer(WEBSOCKETS);
  private readonly refusals: Refusals;
  private readonly clusterId: Buffer;
  /** Lasts as long as the process, as that of the sessions over UDP does. */
  private readonly pair = exchangePair(randomBytes(EXCHANGE_KEY_BYTES));
  private readonly bySerial = new Map<number, Connection>();
  private readonly bySocket = new WeakMap<object, Connection>();
  private lastSerial = 0;
  private arrived: Packet[] = [];
  private ended: Session[] = [];
  private cancelSweep: (() => void) | undefined;
  private closing: Promise<unknown> | undefined;

  constructor(
    readonly clock: Scheduler,
    private readonly options: LinkOptions,
    private readonly bounds: SessionBounds,
  ) {
    this.metrics = options.metrics ?? noMetrics;
    this.refusals = new Refusals(options, clock);
    this.clusterId = clusterIdOf(options.membership);
    this.http.maxRequestsPerSocket = 1;
    this.http.on('upgrade', (request, socket, head) =>
      this.webSockets.handleUpgrade(request, socket, head, (webSocket) =>
        this.bySocket.get(socket)!.upgrade(webSocket),
      ),
    );
  }

  async listen(address: Address): Promise<void> {
    await once(this.listener.listen(address.port, address.host), 'listening').catch((cause: unknown) => {
      throw cannotListen('TCP', address, cause);
    });
    const warnings = new Warnings(this.options.log ?? noLogger, this.clock);
    this.listener.on('error', (error) =>
      warnings.raise('accept', {}, `Cannot accept a WebSocket: ${explain(codeOf(error))}.`),
    );
  }

  send(session: Session, bytes: Buffer): void {
    checkClientMessageSize(bytes);
    this.bySerial.get(-session)?.send(bytes);
  }

  bindingOf(session: Session): Buffer | undefined {
    return this.bySerial.get(-session)?.session?.binding;
  }

  hostOf(session: Session): string | undefined {
    const connection = this.bySerial.get(-session);
    return connection && hostOf(connection.ip);
  }

  async close(): Promise<void> {
    this.closing ??= new Promise((resolve) => this.listener.close(resolve));
    this.cancelSweep?.();
    for (const connection of this.bySerial.values()) connection.end();
    this.received$.complete();
    this.closed$.complete();
    await this.closing;
  }

  greet({ ip, serial }: Connection, bytes: Buffer): ReturnType<ConnectionOwner['greet']> {
    const hello = handshakeFormat.decode(bytes);
    if (hello?.type !== 'hello') return {};
    if (hello.version !== PROTOCOL_VERSION || !hello.clusterId.equals(this.clusterId)) {
      const cause = hello.version === PROTOCOL_VERSION ? 'cluster' : 'version';
      this.refusals.turnedAway(ip, cause, String(hello.version));
      return { answer: handshakeFormat.encode({ type: 'refusal', version: PROTOCOL_VERSION, cause }) };
    }
    const session = SealedSession.derive('broker', this.pair, hello.clientKey, this.clusterId, serial);
    if (!session) return {};
    this.metrics.count('websocket_sessions');
    return { session, answer: handshakeFormat.encode({ type: 'welcome', serial, brokerKey: this.pair.key }) };
  }

  onMessage({ serial }: Connection, bytes: Buffer): void {
    this.awaitTurnEnd();
    this.arrived.push({ session: -serial, bytes });
  }

  /** A socket is counted while it waits, since it holds a descriptor already. */
  private queue(socket: Socket): void {
    const { remoteAddress: ip, remotePort: port } = socket;
    socket.on('error', () => {});
    const connection = ip !== undefined && this.admit(socket, ip);
    if (!connection) return void socket.destroy();
    const read = (): unknown => socket.destroyed || this.http.emit('connection', socket.resume());
    if (!this.bounds.queue(socket, ip, port!, read, OPENING_COST)) connection.end('session_open_rate');
  }

  private admit(socket: Socket, ip: string): Connection | undefined {
    const account = new Account(this.bounds.accountOf(ip), SOCKET_WEIGHT);
    const leave = (): void => {
      for (const resource of [SESSIONS, CONNECTIONS]) account.give(resource, account.held[resource]);
      this.bounds.tidy(ip);
    };
    if (!account.take(SESSIONS, 1) || !account.take(CONNECTIONS, 1)) {
      leave();
      return void this.metrics.refuse('too_many_sessions');
    }
    const connection = new Connection(++this.lastSerial, ip, socket, account, this);
    this.bySerial.set(connection.serial, connection);
    this.bySocket.set(socket, connection);
    socket.once('close', () => {
      connection.release();
      leave();
      this.bySerial.delete(connection.serial);
      if (!connection.session) return;
      this.awaitTurnEnd();
      this.ended.push(-connection.serial);
    });
    this.awaitSweep();
    return connection;
  }

  private awaitSweep(): void {
    this.cancelSweep ??= this.clock.after(SWEEP_EVERY_MS, () => {
      this.cancelSweep = undefined;
      const nowMs = this.clock.now();
      for (const connection of this.bySerial.values()) if (nowMs > connection.dueAtMs) connection.end();
      if (this.bySerial.size > 0) this.awaitSweep();
    });
  }

  private awaitTurnEnd(): void {
    if (this.arrived.length + this.ended.length > 0) return;
    this.clock.defer(() => {
      const { arrived, ended } = this;
      [this.arrived, this.ended] = [[], []];
      if (arrived.length > 0) this.received$.next(arrived);
      if (ended.length > 0) this.closed$.next(ended);
    });
  }
}
