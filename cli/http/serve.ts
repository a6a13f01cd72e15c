import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { type AddressInfo, isIP } from 'node:net';
import type { Broker } from '../../nodes/broker.js';
import type { Server } from '../../nodes/server.js';
import { hex } from '../../protocol/bytes.js';
import { systemClock } from '../../protocol/clock.js';
import { asError, ChopChopError, type ErrorCode } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import { type Address, epochNumberOf } from '../../protocol/membership.js';
import { type Logger, noLogger } from '../../protocol/observability.js';
import { Warnings } from '../../protocol/warnings.js';
import { formatAddress } from '../../transport/addresses.js';
import { cannotListen, codeOf, explain } from '../../transport/system-errors.js';
import { dashboard } from './dashboard.js';
import { deliveriesRoute } from './deliveries.js';
import { gaugesOf } from './gauges.js';
import type { NodeMetrics } from './metrics.js';
import { reply, replyJson, type Route } from './route.js';

const REQUEST_TIMEOUT_MS = 10_000;
/** Not `/health`: callers take its 200 to mean that the state is no older than before a restart. */
const WHILE_STARTING = ['/live', '/ready', '/metrics'];
const STATUS_OF: Partial<Record<ErrorCode, number>> = {
  BAD_INPUT: 400,
  PRUNED: 410,
  LIMIT: 503,
  UNAVAILABLE: 503,
};
const HEADERS = new Map([
  ['content-security-policy', "default-src 'self'; img-src data:; frame-ancestors 'none'"],
  ['x-content-type-options', 'nosniff'],
  ['cache-control', 'no-store'],
]);

export interface HttpOptions {
  readonly node: Server | Broker;
  readonly metrics: NodeMetrics;
  readonly address: Address;
  readonly log?: Logger;
  /** True while a server applies its own log again. Only `WHILE_STARTING` is served meanwhile. */
  readonly isStarting?: () => boolean;
}

function nodeRoutes({ node, metrics }: HttpOptions): Record<string, Route> {
  const common: Record<string, Route> = {
    '/live': (_, response) => replyJson(response, { up: true }),
    '/health': (_, response) => replyJson(response, { up: true }),
    '/ready'(_, response) {
      const { ready, cause } = node.readiness();
      replyJson(response, { ready, cause }, ready ? 200 : 503);
    },
    '/metrics': async (_, response) =>
      reply(
        response,
        'text/plain; version=0.0.4',
        await metrics.render(gaugesOf(node), node.mailboxDepths()),
      ),
  };
  if (!('index' in node)) {
    const status: Route = (_, response) =>
      replyJson(response, {
        role: 'broker',
        epoch: epochNumberOf(node.membership),
        up: true,
        address: formatAddress(node.address),
      });
    return { ...common, '/status': status };
  }
  return {
    ...common,
    '/status'(_, response) {
      const status = node.status();
      replyJson(response, {
        role: 'server',
        index: node.index,
        epoch: epochNumberOf(node.membership),
        up: true,
        ...status,
        digest: hex(status.digest),
      });
    },
    '/state'(query, response) {
      try {
        replyJson(response, { height: node.status().height, state: node.query(query) ?? null });
      } catch (error) {
        if (error instanceof ChopChopError && error.code === 'UNAVAILABLE') throw error;
        throw new ChopChopError('BAD_INPUT', asError(error).message);
      }
    },
    '/deliveries': deliveriesRoute(node),
  };
}

/** A web page can point a name of its own at loopback, but it cannot hide that name. */
function namesThisMachine({ headers }: IncomingMessage): boolean {
  const name = (headers.host ?? 'localhost').replace(/:\d+$/, '').replace(/^\[|\]$/g, '');
  return name === 'localhost' || isIP(name) !== 0;
}

export async function serveHttp(options: HttpOptions): Promise<{ url: string; close(): Promise<void> }> {
  const { node, metrics, address } = options;
  const board = 'index' in node ? dashboard(node, metrics) : undefined;
  const routes = new Map(Object.entries({ ...nodeRoutes(options), ...board?.routes }));
  const isPrivate = ['127.0.0.1', '::1', 'localhost'].includes(address.host);

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const refuse = (status: number, error: string): void => replyJson(response, { error }, status);
    const [, path, search] = /^([^?]*)(.*)$/s.exec(request.url ?? '')!;
    const route = routes.get(path);
    response.setHeaders(HEADERS);
    if (isPrivate && !namesThisMachine(request))
      return refuse(403, 'Reach this node as localhost or by its address.');
    if (!route) return refuse(404, 'There is no such path. Try /live, /health, /ready, /status or /metrics.');
    if (request.method !== 'GET') return refuse(405, 'Only GET is served.');
    if (options.isStarting?.() && !WHILE_STARTING.includes(path))
      return refuse(503, 'This server is starting. /ready says how far it is.');
    try {
      await route(Object.fromEntries(new URLSearchParams(search)), response);
    } catch (error) {
      // A stream that is cut off, rather than ended, tells its reader to ask again.
      if (response.headersSent) response.destroy();
      else refuse((error instanceof ChopChopError && STATUS_OF[error.code]) || 500, asError(error).message);
    }
  }

  const timeouts = {
    requestTimeout: REQUEST_TIMEOUT_MS,
    headersTimeout: REQUEST_TIMEOUT_MS,
    connectionsCheckingInterval: REQUEST_TIMEOUT_MS,
  };
  const server = createServer({ ...timeouts, keepAlive: true }, answer);
  server.maxConnections = LIMITS.httpConnections;
  await once(server.listen(address.port, address.host), 'listening').catch((cause: unknown) => {
    throw cannotListen('HTTP', address, cause);
  });
  const warnings = new Warnings(options.log ?? noLogger, systemClock);
  server.on('error', (error) =>
    warnings.raise('accept', {}, `Cannot accept an HTTP connection: ${explain(codeOf(error))}.`),
  );
  return {
    url: `http://${formatAddress({ host: address.host, port: (server.address() as AddressInfo).port })}/`,
    async close() {
      server.close();
      server.closeAllConnections();
      await board?.close();
    },
  };
}
