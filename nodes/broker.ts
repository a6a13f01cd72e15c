import type { BrokerContext, BrokerTuning } from '../actors/broker/context.js';
import { runBroker } from '../actors/broker/run.js';
import { Desk } from '../actors/broker/support/desk.js';
import type { BrokerActors } from '../actors/broker/wiring.js';
import { spawnFollower } from '../actors/changes/follower.js';
import { spawnerFor } from '../actors/changes/messages.js';
import type { Composition } from '../actors/runtime/run-wiring.js';
import { asBuffer } from '../protocol/bytes.js';
import { Chain } from '../protocol/chain.js';
import { SEED_BYTES } from '../protocol/crypto.js';
import { ChopChopError } from '../protocol/errors.js';
import { type Address, committeeOf } from '../protocol/membership.js';
import { splitLinks } from '../transport/epoch-links.js';
import { socketTransport } from '../transport/socket-transport.js';
import { lookout } from './changes/scout.js';
import { launch } from './life.js';
import { type Following, withChain } from './following.js';
import { type NodeOptions, type Platform, type RunningNode, systemPlatform } from './node.js';
import { lastingReadiness, type Readiness, ReadinessWatch } from './readiness.js';

/** What `startBroker` takes: a `seed` for a listed broker, or an `address` for a further one. */
export interface BrokerOptions extends NodeOptions, Composition<BrokerContext, BrokerActors> {
  /** The secret of a broker that the membership lists. Without one, servers treat the broker as a guest. */
  readonly seed?: Uint8Array;
  /** Where clients reach it. A listed broker has its address in the membership. */
  readonly address?: Address;
  readonly bindHost?: string;
  /** Where it takes WebSockets, or false for nowhere. By default on TCP at its own address, if that is free. */
  readonly webSocket?: Address | false;
  readonly workers?: number;
  readonly tuning?: Partial<BrokerTuning>;
}

/** A broker that runs in this process. */
export interface Broker extends RunningNode, Following {
  readonly address: Address;
  /** Whether it reaches a quorum of the servers now. */
  readiness(): Readiness;
}

export async function launchBroker(options: BrokerOptions, platform: Platform): Promise<Broker> {
  const { membership, bindHost, webSocket, tuning, transport = socketTransport() } = options;
  const seed = options.seed ? asBuffer(options.seed) : platform.environment.randomBytes(SEED_BYTES);
  const { signingKey } = platform.crypto.signer(seed);
  if (membership.servers.some((server) => server.signingKey.equals(signingKey))) {
    throw new ChopChopError('BAD_INPUT', "These are a server's keys. A broker needs its own.");
  }
  const index = membership.brokers.findIndex((broker) => broker.signingKey.equals(signingKey));
  const address = options.address ?? membership.brokers[index]?.address;
  if (!address)
    throw new ChopChopError('BAD_INPUT', 'The cluster does not list this broker, so give it an address.');

  return launch(index < 0 ? `broker-at-${address.port}` : `broker-${index}`, platform, async (life) => {
    const { environment } = platform;
    const linkOptions = { log: environment.log, metrics: environment.metrics, bindHost };
    const chain = life.own(new Chain(membership, (next) => committeeOf(next, platform.crypto)));
    const verifier = life.own(platform.verifier());
    const gateway = life.own(await transport.gateway(address, { ...linkOptions, membership, webSocket }));
    chain.changes$.subscribe(() => {
      environment.log.info({ epoch: chain.epoch }, 'The cluster has changed.');
      life.renew();
    });
    const desk = new Desk(gateway, chain, environment);
    let watch: ReadinessWatch;

    await life.run(async ({ runtime, own }) => {
      const { committee, membership, epoch } = chain;
      const { within: links, across } = splitLinks(
        own(await transport.links(seed, { ...linkOptions, membership })),
        epoch,
      );
      watch = new ReadinessWatch(runtime, committee, links);
      watch.start(() => watch.readiness());
      spawnFollower(spawnerFor(runtime, across), runtime, chain);
      own(lookout(chain, { ...environment, transport }, () => !watch.readiness().ready));
      const { wiring, actors } = options;
      await runBroker(runtime, { committee, links, desk, verifier, tuning, wiring, actors }).checked();
    });
    return withChain({ address, readiness: () => lastingReadiness(life, watch.readiness()) }, chain);
  });
}

/** Runs a broker in this process. It keeps nothing on disk. */
export function startBroker(options: BrokerOptions): Promise<Broker> {
  return launchBroker(options, systemPlatform(options));
}
