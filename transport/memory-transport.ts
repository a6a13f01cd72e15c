import { MemoryLinks } from './memory/links.js';
import { MemoryBrokerLink, MemoryGateway, type SessionNetwork } from './memory/sessions.js';
import type { Transport } from './ports.js';

/** A network inside this process, with no sockets and no faults. Give every node the same instance. */
export function memoryTransport(): Transport {
  const nodes = new Set<MemoryLinks>();
  const sessions: SessionNetwork = { gateways: new Map(), waiting: new Set() };
  return {
    links: async (seed, options) => new MemoryLinks(nodes, seed, options),
    gateway: async (address, options) => new MemoryGateway(sessions, address, options),
    dial: (broker, options) => new MemoryBrokerLink(sessions, broker, options),
  };
}
