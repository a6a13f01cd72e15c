import { type NewCluster, newCluster } from '../../nodes/new-cluster.js';
import type { Crypto } from '../../protocol/crypto.js';
import type { Address, Parameters } from '../../protocol/membership.js';
import type { World } from './world.js';

/** Keys and a membership from the world's seed. The addresses are names in the simulated network only. */
export function simulatedKeys(
  world: World,
  crypto: Crypto,
  { servers, brokers, ...parameters }: { servers: number; brokers: number } & Partial<Parameters>,
): NewCluster {
  const random = world.random.fork('keys');
  const named = (role: string, length: number): Address[] =>
    Array.from({ length }, (_, i) => ({ host: `${role}-${i}`, port: 1 }));
  const addresses = { servers: named('server', servers), brokers: named('broker', brokers) };
  return newCluster(addresses, parameters, { crypto, randomBytes: (length) => random.bytes(length) });
}
