import type { Broker } from '../../nodes/broker.js';
import type { Readiness } from '../../nodes/readiness.js';
import type { Server } from '../../nodes/server.js';
import { committeeOf } from '../../protocol/membership.js';
import type { Gauges } from './metrics.js';

function linksTo(role: string, peers: readonly unknown[], linked: readonly number[]): [string, number][] {
  return peers.map((_, index) => [`${role}-${index}`, +linked.includes(index)]);
}

export function gaugesOf(node: Server | Broker): Gauges {
  const { membership } = node;
  const { quorum, epoch } = committeeOf(membership);
  function common({ ready, reason, linkedServers }: Readiness, brokerLinks: [string, number][] = []): Gauges {
    const links = [...linksTo('server', membership.servers, linkedServers), ...brokerLinks];
    const own = 'index' in node && `server-${node.index}`;
    return {
      ready: +ready,
      not_ready: { label: 'reason', values: reason ? { [reason]: 1 } : {} },
      link_up: { label: 'peer', values: Object.fromEntries(links.filter(([peer]) => peer !== own)) },
      linked_servers: linkedServers.length,
      quorum,
      epoch: epoch.number,
    };
  }
  if (!('index' in node)) return common(node.readiness());
  const [{ height, oldestHeight, clients, view, diverged }, readiness] = [node.status(), node.readiness()];
  const { linkedBrokers, lag, checkpointHeight = 0, stableCheckpointHeight = 0 } = readiness;
  return {
    height,
    oldest_height: oldestHeight,
    clients,
    view,
    diverged: diverged ? 1 : 0,
    ...common(readiness, linksTo('broker', membership.brokers, linkedBrokers)),
    linked_brokers: linkedBrokers.length,
    lag_decisions: lag,
    checkpoint_height: checkpointHeight,
    stable_checkpoint_height: stableCheckpointHeight,
  };
}
