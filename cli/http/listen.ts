import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { addressArgument } from '../../nodes/cluster-file.js';
import { systemClock } from '../../protocol/clock.js';
import type { Address } from '../../protocol/membership.js';
import { type Logger, noLogger } from '../../protocol/observability.js';
import { Warnings } from '../../protocol/warnings.js';
import { formatAddress } from '../../transport/addresses.js';
import { cannotListen, codeOf, explain } from '../../transport/system-errors.js';

/** A whole request, with its body, must arrive within ten seconds. */
const TIMEOUTS = { requestTimeout: 10_000, headersTimeout: 10_000, connectionsCheckingInterval: 2000 };
/** Node's default. */
const LEAST_BACKLOG = 511;

/** The value of `--http`. A port alone is on loopback. */
export function listenAddress(flag: string): Address {
  return addressArgument(/^\d+$/.test(flag) ? `127.0.0.1:${flag}` : flag);
}

/** Starts an HTTP server that bounds its connections, and the time that a request may take to arrive. */
export async function listen(
  address: Address,
  maxConnections: number,
  log: Logger | undefined,
  answer: RequestListener,
): Promise<{ server: Server; url: string }> {
  const server = createServer({ ...TIMEOUTS, keepAlive: true }, answer);
  server.maxConnections = maxConnections;
  server.listen(address.port, address.host, Math.max(LEAST_BACKLOG, maxConnections));
  await once(server, 'listening').catch((cause: unknown) => {
    throw cannotListen('HTTP', address, cause);
  });
  const warnings = new Warnings(log ?? noLogger, systemClock);
  server.on('error', (error) =>
    warnings.raise('accept', {}, `Cannot accept an HTTP connection: ${explain(codeOf(error))}.`),
  );
  const { port } = server.address() as AddressInfo;
  return { server, url: `http://${formatAddress({ host: address.host, port })}/` };
}
