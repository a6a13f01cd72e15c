import { merge } from 'rxjs';
import { asError } from '../protocol/errors.js';
import { LIMITS } from '../protocol/limits.js';
import type { Address } from '../protocol/membership.js';
import { descriptorLimit } from './descriptors.js';
import type { Gateway, LinkOptions, Session } from './ports.js';
import { systemScheduler } from './ration.js';
import { SessionBounds } from './session-bounds.js';
import { openUdpGateway } from './udp/sockets.js';
import { WebSocketGateway } from './websocket/gateway.js';

/** Only an address that was asked for is worth failing over: a broker serves UDP without the default one. */
async function listenForWebSockets(
  gateway: WebSocketGateway,
  own: Address,
  options: LinkOptions,
): Promise<void> {
  const { webSocket, bindHost, membership, log } = options;
  if (webSocket !== undefined) return webSocket ? gateway.listen(webSocket) : undefined;
  const remedy = 'Browsers cannot reach this broker until --websocket names another port.';
  // That server may run on this machine under another name, and start later.
  if (membership.servers.some(({ address }) => address.port === own.port))
    return log?.info({}, `TCP port ${own.port} is left to the servers that have it. ${remedy}`);
  await gateway
    .listen({ host: bindHost ?? own.host, port: own.port })
    .catch((error: unknown) => log?.warn({}, `${asError(error).message} ${remedy}`));
}

/** A broker's sessions over UDP and over WebSockets, within one set of bounds. */
export async function openGateway(address: Address, options: LinkOptions): Promise<Gateway> {
  // Clients must leave descriptors for the links to the servers.
  const bounds = new SessionBounds(systemScheduler, Math.min(LIMITS.webSockets, descriptorLimit() / 2));
  const webSockets = new WebSocketGateway(systemScheduler, options, bounds);
  const udp = await openUdpGateway(address, options, bounds);
  await listenForWebSockets(webSockets, address, options).catch(async (error: unknown) => {
    await udp.close();
    throw error;
  });
  const sideOf = (session: Session): Gateway => (session < 0 ? webSockets : udp);
  return {
    received$: merge(udp.received$, webSockets.received$),
    closed$: merge(udp.closed$, webSockets.closed$),
    send: (session, bytes) => sideOf(session).send(session, bytes),
    bindingOf: (session) => sideOf(session).bindingOf(session),
    hostOf: (session) => sideOf(session).hostOf?.(session),
    follow: (membership) => udp.follow?.(membership),
    close: async () => void (await Promise.all([udp.close(), webSockets.close()])),
  };
}
