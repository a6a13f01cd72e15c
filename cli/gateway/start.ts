/** An HTTP gateway: one client and one reader behind a few routes. It is no relation of a broker's `Gateway` port. */
import { setTimeout } from 'node:timers/promises';
import { systemEnvironment } from '../../actors/runtime/environment.js';
import { type Client, type ClientOptions, launchClient } from '../../nodes/client.js';
import { systemPlatform } from '../../nodes/node.js';
import { type FullReader, launchReader } from '../../nodes/reader.js';
import { STATUS_HINT, vigilFor, type Watch } from '../../nodes/vigil.js';
import { LIMITS } from '../../protocol/limits.js';
import { type Address, epochNumberOf, type Membership } from '../../protocol/membership.js';
import { keepFollowed } from '../followed-folder.js';
import { type NodeMetrics, nodeMetrics } from '../http/metrics.js';
import { replyJson, replyMetrics, type Route } from '../http/route.js';
import { Access } from './access.js';
import { Bodies } from './bodies.js';
import { broadcastRoute } from './broadcast.js';
import { deliveriesRoute } from './deliveries.js';
import { Dispatcher } from './dispatcher.js';
import { type FileOptions, type Files, inGatewayTerms, openFiles } from './files.js';
import { type Door, type Front, openFront } from './front.js';
import description from './openapi.json' with { type: 'json' };
import { stateRoute, verifyRoute } from './reads.js';

/** A burst that takes longer makes the gateway unready. It is more than a change of leader or of broker takes. */
const STUCK_MS = 5000;
/** At a stop, how long the burst in flight gets at most. */
const LAST_BURST_MS = 5000;
const SWEEP_EVERY_MS = 1000;

type Limits = Record<
  'gatewayRequests' | 'gatewayStreams' | 'gatewayBodyBytes' | 'gatewayBurstMessages',
  number
>;

/** What `HttpGateway.start` takes. */
export interface HttpGatewayOptions extends FileOptions, Pick<ClientOptions, 'brokers' | 'webSocket'> {
  readonly address: Address;
  readonly token?: string;
  readonly origins?: readonly string[];
  /** How long a request waits for the cluster. */
  readonly timeoutMs: number;
  readonly limits?: Partial<Limits>;
}

/** It answers requests from the start, even while the cluster is down. */
export class HttpGateway {
  /** By path. */
  readonly doors: ReadonlyMap<string, Door>;
  /** Resolves once it has stopped and let go of its files. Rejects if it failed. */
  readonly ended: Promise<void>;
  private readonly metrics: NodeMetrics = nodeMetrics();
  private readonly dispatcher: Dispatcher;
  private front: Front | undefined;
  private client: Client | undefined;
  private why = (): string => STATUS_HINT;
  private survey: Promise<string | undefined> | undefined;
  private end!: (failure?: unknown) => void;
  private failure: unknown;
  private isEnding = false;

  private constructor(
    private readonly options: HttpGatewayOptions,
    private readonly files: Files,
    private readonly reader: FullReader,
    access: Access,
    onListening: () => void,
  ) {
    const limits = { ...LIMITS, ...options.limits };
    const { timeoutMs } = options;
    this.dispatcher = new Dispatcher({
      ...files,
      metrics: this.metrics,
      timeoutMs,
      burstMessages: limits.gatewayBurstMessages,
      why: () => this.why(),
    });
    this.doors = this.makeDoors(limits);
    const ending = new Promise<void>((resolve) => {
      this.end = (failure) => {
        this.failure ??= failure;
        this.isEnding = true;
        resolve();
      };
    });
    this.ended = this.run(access, onListening, ending);
  }

  /** Resolves once it listens. */
  static async start(options: HttpGatewayOptions): Promise<HttpGateway> {
    const access = new Access(options.address.host, options.token, options.origins ?? []);
    const files = await openFiles(options);
    const reader = await launchReader(
      { membership: files.membership },
      systemEnvironment(),
      vigilFor(options.log),
    );
    return new Promise((resolve, reject) => {
      const gateway: HttpGateway = new HttpGateway(options, files, reader, access, () => resolve(gateway));
      gateway.ended.catch(reject);
    });
  }

  get url(): string {
    return this.front!.url;
  }

  /** The client and the reader each follow the cluster's changes, and either may be ahead. */
  get membership(): Membership {
    const [{ membership }, ofClient] = [this.reader, this.client?.membership];
    return ofClient && epochNumberOf(ofClient) > epochNumberOf(membership) ? ofClient : membership;
  }

  stop(): Promise<void> {
    this.end();
    return this.ended;
  }

  private async run(access: Access, onListening: () => void, ending: Promise<void>): Promise<void> {
    const { options, files, reader, dispatcher, metrics, doors } = this;
    const followed = keepFollowed(reader, files.folder, options.log);
    const sweeping = setInterval(() => void this.sweep().catch(this.end), SWEEP_EVERY_MS);
    const givingUp = new AbortController();
    try {
      this.front = await openFront({ ...options, access, doors, metrics, fail: this.end });
      onListening();
      const sending = this.send(givingUp.signal).catch((error) => givingUp.signal.aborted || this.end(error));
      await ending;
      this.front.drain();
      dispatcher.stop();
      const patienceMs = Math.min(LAST_BURST_MS, options.timeoutMs);
      if (this.client) await Promise.race([sending, setTimeout(patienceMs, undefined, { ref: false })]);
      givingUp.abort();
      await this.client?.stop().catch(this.end);
      await sending;
      dispatcher.abandon();
    } catch (error) {
      this.end(error);
    }
    clearInterval(sweeping);
    await reader.close();
    await Promise.all([this.front?.close(), followed()]);
    await files.close().catch(this.end);
    if (this.failure) throw inGatewayTerms(this.failure);
  }

  private async sweep(): Promise<void> {
    this.files.table.sweep();
  }

  private async send(signal: AbortSignal): Promise<void> {
    const { log, brokers, webSocket } = this.options;
    const { membership, seed, journal } = this.files;
    const watch: Watch = (stuckAt, why) => vigilFor(log)(stuckAt, (this.why = why));
    const platform = systemPlatform({ membership, log, metrics: this.metrics });
    const client = await launchClient(
      { membership, brokers, webSocket, identity: { seed, journal }, signal },
      platform,
      undefined,
      watch,
    );
    if (signal.aborted) return client.stop();
    this.client = client;
    client.ended.catch(this.end);
    log.info({ client: client.id, publicKey: client.publicKey }, 'Signed up');
    await this.dispatcher.run(client);
  }

  private async unreadiness(): Promise<string | undefined> {
    // Those who ask at the same time share one question to the servers.
    this.survey ??= this.reader.unreadiness(!this.options.brokers).finally(() => (this.survey = undefined));
    const ofServers = await this.survey;
    if (this.isEnding) return 'The gateway is stopping.';
    if (!this.client) return `The gateway has not signed up yet. ${ofServers ?? this.why()}`;
    const { waitedMs } = this.dispatcher;
    const stuck = `A burst has had no receipt for ${Math.round(waitedMs / 1000)} s.`;
    return ofServers ?? (waitedMs > STUCK_MS ? `${stuck} ${this.why()}` : undefined);
  }

  private async renderMetrics(): Promise<string> {
    const requests = Object.fromEntries(Array.from(this.doors, ([path, door]) => [path, door.requests]));
    const gauges = {
      ready: +!(await this.unreadiness()),
      epoch: epochNumberOf(this.membership),
      gateway_requests: { label: 'route', values: requests },
      gateway_keys: this.files.table.size,
      gateway_key_bytes: this.files.table.bytes,
    };
    return this.metrics.render(gauges, this.client?.mailboxDepths() ?? {});
  }

  private makeDoors(limits: Limits): Map<string, Door> {
    const { dispatcher, reader, metrics } = this;
    const { timeoutMs } = this.options;
    const [bodies, floor] = [new Bodies(limits.gatewayBodyBytes), (): number => dispatcher.height];
    const door = (method: Door['method'], route: Route, mostRequests = limits.gatewayRequests): Door => ({
      method,
      route,
      mostRequests,
      requests: 0,
    });
    const ready: Route = async (_, response) => {
      const cause = await this.unreadiness();
      if (cause) response.setHeader('retry-after', 1);
      replyJson(response, { ready: !cause, cause }, cause ? 503 : 200);
    };
    return new Map([
      ['/broadcast', door('POST', broadcastRoute(dispatcher, bodies, metrics))],
      [
        '/verify',
        door(
          'POST',
          verifyRoute(() => this.membership, bodies, timeoutMs),
        ),
      ],
      ['/state', door('GET', stateRoute(reader, floor, timeoutMs))],
      ['/deliveries', door('GET', deliveriesRoute(reader, floor, timeoutMs), limits.gatewayStreams)],
      ['/ready', door('GET', ready)],
      ['/live', door('GET', (_, response) => replyJson(response, { up: true }))],
      ['/metrics', door('GET', async (_, response) => replyMetrics(response, await this.renderMetrics()))],
      ['/openapi.json', door('GET', (_, response) => replyJson(response, description))],
    ]);
  }
}
