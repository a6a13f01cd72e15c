import type { BrokerContext, BrokerTuning } from '../actors/broker/context.js';
import { runBroker } from '../actors/broker/run.js';
import type { BrokerActors } from '../actors/broker/wiring.js';
import type { Composition } from '../actors/runtime/run-wiring.js';
import { asBuffer } from '../protocol/bytes.js';
import { SEED_BYTES } from '../protocol/crypto.js';
import { ChopChopError } from '../protocol/errors.js';
import { type Address, committeeOf } from '../protocol/membership.js';
import { socketTransport } from '../transport/socket-transport.js';
import { launch, type NodeOptions, type Platform, type RunningNode, systemPlatform } from './node.js';
import { type Readiness, ReadinessWatch } from './readiness.js';

/** What `startBroker` takes: a `seed` for a listed broker, or an `address` for a further one. */
export interface BrokerOptions extends NodeOptions, Composition<BrokerContext, BrokerActors> {
  /** The secret of a broker that the membership lists. Without one, servers treat the broker as a guest. */
  readonly seed?: Uint8Array;
  /** Where clients reach it. A listed broker has its address in the membership. */
  readonly address?: Address;
  readonly bindHost?: string;
  readonly workers?: number;
  readonly tuning?: Partial<BrokerTuning>;
}

/** A broker that runs in this process. */
export interface Broker extends RunningNode {
  readonly address: Address;
  /** Whether it reaches a quorum of the servers now. */
  readiness(): Readiness;
}

export async function launchBroker(options: BrokerOptions, platform: Platform): Promise<Broker> {
  const { membership, bindHost, tuning, wiring, actors, transport = socketTransport() } = options;
  const seed = options.seed ? asBuffer(options.seed) : platform.environment.randomBytes(SEED_BYTES);
  const { signingKey } = platform.crypto.signer(seed);
  if (membership.servers.some((server) => server.signingKey.equals(signingKey))) {
    throw new ChopChopError('BAD_INPUT', "These are a server's keys. A broker needs its own.");
  }
  const index = membership.brokers.findIndex((broker) => broker.signingKey.equals(signingKey));
  const address = options.address ?? membership.brokers[index]?.address;
  if (!address)
    throw new ChopChopError('BAD_INPUT', 'The cluster does not list this broker, so give it an address.');

  return launch(
    index < 0 ? `broker-at-${address.port}` : `broker-${index}`,
    platform,
    async (runtime, own) => {
      const { log, metrics } = runtime.environment;
      const linkOptions = { membership, log, metrics, bindHost };
      const verifier = own(platform.verifier());
      const gateway = own(await transport.gateway(address, linkOptions));
      const links = own(await transport.links(seed, linkOptions));
      const committee = committeeOf(membership, platform.crypto);
      const watch = new ReadinessWatch(runtime, committee, links);
      watch.start(() => watch.readiness());
      const wired = runBroker(runtime, {
        committee,
        links,
        gateway,
        verifier,
        tuning,
        wiring,
        actors,
      });
      await wired.checked();
      return { address, readiness: () => watch.readiness() };
    },
  );
}

/** Runs a broker in this process. It keeps nothing on disk. */
export function startBroker(options: BrokerOptions): Promise<Broker> {
  return launchBroker(options, systemPlatform(options));
}
