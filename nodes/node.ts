import { type Environment, systemEnvironment } from '../actors/runtime/environment.js';
import type { Tracer } from '../actors/runtime/tracer.js';
import { pooledVerifier } from '../actors/verifier/pooled-verifier.js';
import type { Verifier } from '../actors/verifier/verifier.js';
import { type Crypto, realCrypto } from '../protocol/crypto.js';
import type { Membership } from '../protocol/membership.js';
import type { Logger, Metrics } from '../protocol/observability.js';
import type { Transport } from '../transport/ports.js';
import { ClientCommons } from './client-commons.js';
import { SharePool } from './share-pool.js';

export interface NodeOptions {
  readonly membership: Membership;
  /** Real sockets by default. */
  readonly transport?: Transport;
  readonly log?: Logger;
  readonly metrics?: Metrics;
  readonly tracer?: Tracer;
}

export interface RunningNode {
  /**
   * Resolves once the node has stopped and let go of everything. It rejects if the node failed, so a
   * failure that nobody handles ends the process.
   */
  readonly ended: Promise<void>;
  mailboxDepths(): Record<string, number>;
  stop(): Promise<void>;
}

/** What a node runs on. Only a simulation, or a cluster that shares its workers, has its own. */
export interface Platform {
  readonly environment: Environment;
  readonly crypto: Crypto;
  readonly verifier: () => Verifier;
  /** Without it, each client is as if in a process of its own. */
  readonly commons?: ClientCommons;
}

const commons = new ClientCommons(realCrypto, systemEnvironment(), new SharePool());

export function systemPlatform({
  log,
  metrics,
  tracer,
  workers,
}: NodeOptions & { workers?: number }): Platform {
  return {
    environment: systemEnvironment({ log, metrics, tracer }),
    crypto: realCrypto,
    commons,
    verifier: () => pooledVerifier(workers),
  };
}
