import type { Transport } from './ports.js';
import { openLinks } from './tcp/links.js';
import { openGateway, SocketDialers } from './udp/sockets.js';

/** TLS over TCP between servers and brokers; UDP for clients, whose links to one broker share a socket. */
export function socketTransport(): Transport {
  const dialers = new SocketDialers();
  return { links: openLinks, gateway: openGateway, dial: (broker, options) => dialers.dial(broker, options) };
}
