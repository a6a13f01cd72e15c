/** What every request passes on its way to a route. */
import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { asError, ChopChopError } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Address } from '../../protocol/membership.js';
import type { Logger, Metrics } from '../../protocol/observability.js';
import { listen } from '../http/listen.js';
import { HttpError, refuse, type Route, statusOf, targetOf } from '../http/route.js';
import type { Access } from './access.js';

const IDLE_MS = 60_000;
/** At the end, how long the last answers get to leave. */
const LAST_ANSWERS_MS = 1000;
const HEADERS = new Map([
  ['x-content-type-options', 'nosniff'],
  ['cache-control', 'no-store'],
]);
const PREFLIGHT = {
  'access-control-allow-headers':
    'Authorization, At-Least, Cache-Control, Content-Type, Idempotency-Key, Last-Event-ID',
  'access-control-allow-private-network': 'true',
  'access-control-max-age': '600',
};

/** A route, with its method and the requests that it has under way. */
export interface Door {
  readonly method: 'GET' | 'POST';
  readonly route: Route;
  readonly mostRequests: number;
  requests: number;
}

/** What `openFront` takes. */
export interface FrontOptions {
  readonly address: Address;
  readonly access: Access;
  readonly doors: ReadonlyMap<string, Door>;
  /** The longest that a route takes to begin its answer. */
  readonly timeoutMs: number;
  readonly log: Logger;
  readonly metrics: Metrics;
  /** Told of an error after which the gateway cannot go on. */
  readonly fail: (error: unknown) => void;
}

/** A gateway's HTTP server. */
export interface Front {
  readonly url: string;
  /** Takes no more connections, and ends each after its current answer. */
  drain(): void;
  close(): Promise<void>;
}

/** Listens, and checks each request's page, token, path and method, in that order. */
export async function openFront(options: FrontOptions): Promise<Front> {
  const { access, doors, metrics } = options;
  let isDraining = false;

  function turnAway(response: ServerResponse, path: string, error: unknown): void {
    const status = statusOf(error);
    if (!response.headersSent) {
      metrics.refuse(`http-${status}`);
      if (status === 429 || status === 503) response.setHeader('retry-after', 1);
      // The first kind is damage or a broken invariant. No request can cause those.
      if (status === 500 && error instanceof ChopChopError) options.fail(error);
      else if (status === 500) options.log.error({ err: error, path }, asError(error).message);
    }
    const outcome =
      (error instanceof ChopChopError && error.outcome) || (status === 500 ? 'unknown' : 'not-sent');
    refuse(response, error, path === '/broadcast' ? { outcome } : {});
  }

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { path, query } = targetOf(request);
    const door = doors.get(path);
    response.setHeaders(HEADERS);
    if (isDraining) response.setHeader('connection', 'close');
    try {
      const origin = access.checkPage(request);
      if (origin) {
        response.setHeader('access-control-allow-origin', origin).setHeader('vary', 'Origin');
        response.setHeader('access-control-expose-headers', 'Idempotent-Replayed, Retry-After');
        // A browser asks first, and without the token.
        if (request.method === 'OPTIONS' && door)
          return void response
            .writeHead(204, { ...PREFLIGHT, 'access-control-allow-methods': door.method })
            .end();
      }
      access.checkToken(request);
      if (!door) throw new HttpError(404, 'There is no such path. /openapi.json lists them.');
      if (request.method !== door.method)
        throw new HttpError(405, `${path} takes ${door.method}.`, { allow: door.method });
      if (door.requests >= door.mostRequests)
        throw new HttpError(429, `${path} has ${door.requests} requests under way already. Try later.`);
      door.requests++;
      try {
        await door.route(query, response);
      } finally {
        door.requests--;
      }
    } catch (error) {
      turnAway(response, path, error);
    }
  }

  const { server, url } = await listen(options.address, LIMITS.gatewayConnections, options.log, answer);
  server.keepAliveTimeout = IDLE_MS;
  // For a caller that never reads its answer.
  server.timeout = options.timeoutMs + IDLE_MS;
  server.on('drop', () => metrics.refuse('too-many-connections'));
  const closed = once(server, 'close').catch(() => {});
  return {
    url,
    drain() {
      isDraining = true;
      server.close();
    },
    async close() {
      const closing = setInterval(() => server.closeIdleConnections(), 10);
      const lastResort = setTimeout(() => server.closeAllConnections(), LAST_ANSWERS_MS);
      await closed;
      clearInterval(closing);
      clearTimeout(lastResort);
    },
  };
}
