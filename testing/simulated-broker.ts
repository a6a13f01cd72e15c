import { type Broker, type BrokerOptions, launchBroker } from '../nodes/broker.js';
import { type Membership } from '../protocol/membership.js';
import { SimulatedNode } from './simulated-node.js';
import { Disk } from './world/disk.js';

import { oncePer } from './remembering.js';
import type { Stage } from './stage.js';

export function simulatedBroker(
  stage: Stage,
  membership: Membership,
  index: number,
  seed: Buffer,
): SimulatedNode<Broker> {
  const { options } = stage;
  const name = `broker-${index}`;
  const adversary = options.faultyBrokers?.[index];
  const node: SimulatedNode<Broker> = new SimulatedNode(
    name,
    !adversary,
    new Disk(stage.world, name),
    stage.checker,
    () => {
      const file = stage.clusterFiles.get(name) ?? membership;
      const faultsNow = oncePer(
        () => node.running?.membership ?? file,
        (now) => adversary?.(stage.means(seed, now)),
      );
      const own: BrokerOptions = {
        ...options.broker,
        tuning: { distilFrom: 1, ...options.broker?.tuning },
        get actors() {
          return { ...options.broker?.actors, ...faultsNow() };
        },
        membership: file,
        seed,
        transport: stage.transports.of(name),
      };
      return launchBroker(own, stage.platform(name, !adversary));
    },
  );
  return node;
}
