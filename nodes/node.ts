import { type Environment, systemEnvironment } from '../actors/runtime/environment.js';
import { Runtime } from '../actors/runtime/runtime.js';
import type { Tracer } from '../actors/runtime/tracer.js';
import { pooledVerifier } from '../actors/verifier/pooled-verifier.js';
import type { Verifier } from '../actors/verifier/verifier.js';
import { type Crypto, realCrypto } from '../protocol/crypto.js';
import { asError } from '../protocol/errors.js';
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

/** Registers a resource, to be closed when the node ends or fails to start. If it has threads and one dies, the node ends. */
export type Own = <T extends { close(): Promise<void>; readonly died?: Promise<never> }>(resource: T) => T;

/** Runs `assemble`, and ties what it opens to the life of a new runtime. */
export async function launch<T>(
  name: string,
  { environment }: Platform,
  assemble: (runtime: Runtime, own: Own) => Promise<T>,
): Promise<T & RunningNode> {
  const runtime = new Runtime(name, environment);
  const resources: { close(): Promise<void> }[] = [];
  const ended = runtime.ended.then(async (failure) => {
    for (const resource of resources.toReversed()) {
      await resource.close().catch((error) => (failure ??= asError(error)));
    }
    if (failure) throw failure;
  });
  const own: Own = (resource) => {
    resources.push(resource);
    resource.died?.catch((error) => runtime.fail(error));
    return resource;
  };
  const stop = (): Promise<void> => {
    runtime.stop();
    return ended;
  };
  try {
    const node = await assemble(runtime, own);
    return Object.assign(node as T & object, {
      ended,
      stop,
      mailboxDepths: () => runtime.mailboxDepths(),
    });
  } catch (error) {
    await stop().catch(() => {});
    throw error;
  }
}
