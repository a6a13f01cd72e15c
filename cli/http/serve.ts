import type { IncomingMessage, ServerResponse } from 'node:http';
import { isIP } from 'node:net';
import type { Broker } from '../../nodes/broker.js';
import type { Server } from '../../nodes/server.js';
import { hex } from '../../protocol/bytes.js';
import { asError, ChopChopError } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import { type Address, epochNumberOf } from '../../protocol/membership.js';
import type { Logger } from '../../protocol/observability.js';
import { formatAddress } from '../../transport/addresses.js';
import { dashboard } from './dashboard.js';
import { deliveriesRoute } from './deliveries.js';
import { gaugesOf } from './gauges.js';
import { listen } from './listen.js';
import type { NodeMetrics } from './metrics.js';
import { hostOf, HttpError, refuse, replyJson, replyMetrics, type Route, targetOf } from './route.js';

/** Not `/health`: callers take its 200 to mean that the state is no older than before a restart. */
const WHILE_STARTING = ['/live', '/ready', '/metrics'];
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
      replyMetrics(response, await metrics.render(gaugesOf(node), node.mailboxDepths())),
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
function namesThisMachine(request: IncomingMessage): boolean {
  const name = hostOf(request);
  return name === 'localhost' || isIP(name) !== 0;
}

export async function serveHttp(options: HttpOptions): Promise<{ url: string; close(): Promise<void> }> {
  const { node, metrics, address } = options;
  const board = 'index' in node ? dashboard(node, metrics) : undefined;
  const routes = new Map(Object.entries({ ...nodeRoutes(options), ...board?.routes }));
  const isPrivate = ['127.0.0.1', '::1', 'localhost'].includes(address.host);

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { path, query } = targetOf(request);
    const route = routes.get(path);
    response.setHeaders(HEADERS);
    if (isPrivate && !namesThisMachine(request))
      throw new HttpError(403, 'Reach this node as localhost or by its address.');
    if (!route)
      throw new HttpError(404, 'There is no such path. Try /live, /health, /ready, /status or /metrics.');
    if (request.method !== 'GET') throw new HttpError(405, 'Only GET is served.');
    if (options.isStarting?.() && !WHILE_STARTING.includes(path))
      throw new HttpError(503, 'This server is starting. /ready says how far it is.');
    await route(query, response);
  }

  const { server, url } = await listen(address, LIMITS.httpConnections, options.log, (request, response) =>
    answer(request, response).catch((error) => refuse(response, error)),
  );
  return {
    url,
    async close() {
      server.close();
      server.closeAllConnections();
      await board?.close();
    },
  };
}
