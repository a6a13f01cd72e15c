import { adviseOnName } from '../binding-advice.js';
import { checkFrameSize, memberOf } from '../peers.js';
import type { LinkOptions, Links } from '../ports.js';
import { Dialer } from './dialer.js';
import { identityOf } from './identity.js';
import { LinkNode } from './link-node.js';
import { Listener } from './listener.js';

/** One connection a pair: a server dials the servers before it, and anyone else dials them all. */
export async function openLinks(seed: Buffer, options: LinkOptions): Promise<Links> {
  const { servers } = options.membership;
  const node = new LinkNode(identityOf(seed), options);
  const self = memberOf(options.membership, node.identity.signingKey) ?? Infinity;

  const listener = self < servers.length ? new Listener(node, self) : undefined;
  if (listener) {
    const local = { host: options.bindHost ?? servers[self].address.host, port: servers[self].address.port };
    const ip = await listener.listen(local).catch(async (error: unknown) => {
      await Promise.all([listener.close(), node.close()]);
      throw error;
    });
    const advice = adviseOnName(local.host, ip);
    if (advice) node.log.warn({}, advice);
  }

  const dialers = servers.slice(0, self).map((_, server) => new Dialer(node, server));
  return {
    received$: node.received$,
    connected$: node.connected$,
    send(to, bytes) {
      checkFrameSize(bytes);
      node.linked.get(to)?.send(bytes);
    },
    rest: (peer, durationMs) => node.rest(peer, durationMs),
    isLinked: (peer) => node.linked.has(peer),
    async close() {
      for (const dialer of dialers) dialer.close();
      await Promise.all([listener?.close(), node.close()]);
    },
  };
}
