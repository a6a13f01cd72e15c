import type { Tracer } from '../actors/runtime/tracer.js';
import { inlineVerifier } from '../actors/verifier/verifier.js';
import type { Platform } from '../nodes/node.js';
import { type Crypto, realCrypto } from '../protocol/crypto.js';
import { committeeOf, type Membership } from '../protocol/membership.js';
import { noMetrics } from '../protocol/observability.js';
import type { Means } from './adversary.js';
import { Checker } from './checker.js';
import { cheapCrypto } from './world/cheap-crypto.js';
import { Network } from './world/network.js';
import { SimulatedProcessor } from './world/processor.js';
import { SimulatedTransports } from './world/simulated-transport.js';
import { World } from './world/world.js';

import type { SimulationOptions } from './simulation-options.js';

/** What the nodes of one simulation share. */
export class Stage {
  readonly world: World;
  readonly crypto: Crypto;
  readonly network: Network;
  readonly transports: SimulatedTransports;
  readonly checker = new Checker();
  readonly clusterFiles = new Map<string, Membership>();
  private readonly counters = new Map<string, number>();

  constructor(
    readonly options: SimulationOptions,
    tracer: Tracer | undefined,
  ) {
    this.world = new World(options.seed, tracer);
    this.crypto = options.signatures === 'real' ? realCrypto : cheapCrypto;
    this.network = new Network(this.world);
    if (options.latencyMs) this.network.latencyMs = options.latencyMs;
    this.transports = new SimulatedTransports(this.network, this.crypto);
  }

  count(name: string): number {
    return this.counters.get(name) ?? 0;
  }

  means(seed: Buffer, membership: Membership): Means {
    return { committee: committeeOf(membership, this.crypto), signer: this.crypto.signer(seed) };
  }

  platform(name: string, isCorrect: boolean): Platform {
    const count = (counter: string, amount = 1): void =>
      void this.counters.set(counter, this.count(counter) + amount);
    const { world, crypto } = this;
    const metrics = { ...noMetrics, count, refuse: count };
    const { workers } = this.options;
    const division = workers === undefined ? {} : { parallelism: workers, shortPathBytes: 0 };
    // An attacker may have any number of cores.
    if (this.options.computing !== 'timed' || !isCorrect) {
      return {
        environment: world.environment(name, { metrics }),
        crypto,
        verifier: () => ({ ...inlineVerifier(crypto), ...division }),
      };
    }
    const processor = new SimulatedProcessor(world, false);
    this.network.processors.set(name, processor);
    return {
      environment: world.environment(name, { metrics, processor }),
      crypto: processor.charging(crypto),
      verifier: () => ({ ...new SimulatedProcessor(world, false).asWorker(crypto), ...division }),
    };
  }
}
