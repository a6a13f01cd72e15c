import { readFile } from 'node:fs/promises';
import { setTimeout } from 'node:timers/promises';
import { clusterFileText } from '../../nodes/cluster-file.js';
import { type ServerState, serverStates } from '../../nodes/cluster-status.js';
import { ServerReader } from '../../nodes/server-reader.js';
import type { Server } from '../../nodes/server.js';
import { formatAddress } from '../../transport/addresses.js';
import type { NodeMetrics } from './metrics.js';
import { reply, replyJson, type Route } from './route.js';

const RECENT_MESSAGES = 12;
const SHOWN_BYTES = 120;

function asset(file: string, type: string, folder = 'cli/http/dashboard'): Route {
  const url = new URL(`../../../${folder}/${file}`, import.meta.url);
  return async (_, response) => reply(response, type, await readFile(url));
}

/** In Pixel war the page is a client too, so it gets the library and the cluster file, and may dial brokers. */
function paintingRoutes(server: Server, page: Route): Record<string, Route> {
  return {
    '/'(query, response) {
      const policy = response.getHeader('content-security-policy');
      response.setHeader('content-security-policy', `${policy}; connect-src 'self' ws:`);
      return page(query, response);
    },
    '/dashboard/paint.js': asset('paint.js', 'text/javascript'),
    '/dashboard/chopchop.js': asset('chopchop.js', 'text/javascript', 'dist/browser'),
    '/dashboard/cluster.json': (_, response) =>
      reply(response, 'application/json', clusterFileText(server.membership)),
  };
}

/** The page and the data that it polls. Only the page itself is promised to stay. */
export function dashboard(
  server: Server,
  metrics: NodeMetrics,
): { routes: Record<string, Route>; close(): Promise<void> } {
  let recent: { height: number; client: number; hex: string }[] = [];
  server.deliveries$.subscribe(({ height, count, clients, offsets, bytes }) => {
    for (let i = Math.max(0, count - RECENT_MESSAGES); i < count; i++) {
      const shown = bytes.subarray(offsets[i], Math.min(offsets[i + 1], offsets[i] + SHOWN_BYTES));
      recent.unshift({ height, client: clients[i], hex: Buffer.from(shown).toString('hex') });
    }
    recent = recent.slice(0, RECENT_MESSAGES);
  });

  // Peers are asked only while somebody watches, and one round at a time however many do.
  let reader: Promise<ServerReader> | undefined;
  let asking: Promise<unknown> | undefined;
  let servers: ServerState[] = [];
  async function askPeers(): Promise<void> {
    servers = await serverStates(await (reader ??= ServerReader.open(server.membership)));
  }

  const data: Route = async (_, response) => {
    asking ??= askPeers().finally(() => (asking = undefined));
    // A dead peer is slow to be reported, and must not freeze the rest of the page.
    await Promise.race([asking, setTimeout(200)]);
    const { app, ordering, brokers } = server.membership;
    const [{ leader, view, clients }, delivered] = [server.status(), metrics.total('messages_delivered')];
    replyJson(response, {
      index: server.index,
      app,
      ordering,
      leader,
      view,
      clients,
      delivered,
      nowMs: performance.now(),
      ...server.readiness(),
      servers,
      brokers: brokers.map(({ address }) => formatAddress(address)),
      recent,
    });
  };
  const page = asset('index.html', 'text/html');
  return {
    routes: {
      '/': page,
      '/dashboard/page.js': asset('page.js', 'text/javascript'),
      '/dashboard/page.css': asset('page.css', 'text/css'),
      '/dashboard/data': data,
      ...(server.membership.app === 'pixel-war' && paintingRoutes(server, page)),
    },
    close: async () => (await reader)?.close(),
  };
}
