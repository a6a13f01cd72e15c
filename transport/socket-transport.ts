import { randomBytes } from 'node:crypto';
import { WebSocket } from 'ws';
import { systemClock } from '../protocol/clock.js';
import type { Transport } from './ports.js';
import { openGateway } from './socket-gateway.js';
import { openLinks } from './tcp/links.js';
import { SocketDialers } from './udp/sockets.js';
import { type SocketSource, WebSocketLink } from './websocket/link.js';
import { MOST_SEALED_BYTES } from './websocket/session.js';

const WEBSOCKETS: SocketSource = {
  clock: systemClock,
  randomBytes,
  // Answers to pings would pile up for a broker that reads none.
  openSocket: (url) =>
    new WebSocket(url, { maxPayload: MOST_SEALED_BYTES, perMessageDeflate: false, autoPong: false }),
};

/**
 * TLS over TCP between servers and brokers. Clients use UDP, where their links to one broker share a socket, or a
 * WebSocket each.
 */
export function socketTransport(): Transport {
  const dialers = new SocketDialers();
  return {
    links: openLinks,
    gateway: openGateway,
    dial: (broker, options) =>
      broker.url === undefined
        ? dialers.dial(broker, options)
        : new WebSocketLink(broker, options, WEBSOCKETS),
  };
}
