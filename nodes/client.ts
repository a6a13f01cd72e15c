import type { ClientContext } from '../actors/client/context.js';
import type { ClientActors } from '../actors/client/wiring.js';
import type { Composition } from '../actors/runtime/run-wiring.js';
import { realCrypto, SEED_BYTES } from '../protocol/crypto.js';
import { ChopChopError } from '../protocol/errors.js';
import { type Address, clusterIdOf, type Membership } from '../protocol/membership.js';
import { publicKeyOf } from '../protocol/sign-up.js';
import { identitySeed, openIdentity } from '../storage/identity-file.js';
import { memoryJournal } from '../storage/memory-store.js';
import { type NodeOptions, type Platform, systemPlatform } from './node.js';
import { vigilFor, type Watch } from './vigil.js';

import type { Metrics } from '../protocol/observability.js';
import type { Transport } from '../transport/ports.js';
import { socketTransport } from '../transport/socket-transport.js';
import { webSocketAddress } from '../transport/websocket/addresses.js';
import { type Client, type ConnectOptions, type Identity, startClient } from './running-client.js';

export { type CallOptions, type Client, DEFAULT_PATIENCE_MS } from './running-client.js';

/** What `connect` takes. Only `membership` is needed. */
export interface ClientOptions extends NodeOptions, ConnectOptions, Composition<ClientContext, ClientActors> {
  /**
   * A file, created if need be, or a secret with a journal of one's own. Without one, the client gets a new
   * id that ends with it.
   */
  readonly identity?: string | Identity;
  /**
   * A file for all that changes, created if need be. The `identity` file is then only read, so it may be a
   * read-only secret. Always give the two together.
   */
  readonly progress?: string;
  /**
   * Tried in this order: addresses over UDP, and `ws://` or `wss://` URLs over WebSockets. By default the
   * membership's, from a random one on.
   */
  readonly brokers?: readonly (Address | string)[];
  /** Reaches addresses over WebSockets too, for where UDP is blocked. */
  readonly webSocket?: boolean;
}

const transports = new WeakMap<Metrics, Transport>();

/** One socket a broker, open only while a client uses it. A socket counts its bytes, so other metrics mean another. */
function sharedTransport(metrics: Metrics): Transport {
  if (!transports.has(metrics)) transports.set(metrics, socketTransport());
  return transports.get(metrics)!;
}

export async function launchClient(
  options: ClientOptions,
  platform: Platform,
  name?: string,
  watch?: Watch,
): Promise<Client> {
  const { randomBytes, metrics } = platform.environment;
  const { membership, identity, progress, webSocket, transport = sharedTransport(metrics) } = options;
  if (progress !== undefined && typeof identity !== 'string')
    throw new ChopChopError('BAD_INPUT', 'A progress file needs an identity file. Name one.');
  const brokers = options.brokers ?? membership.brokers.map(({ address }) => address);
  return startClient(options, {
    ...platform,
    transport,
    name,
    watch,
    brokers: brokers.map((broker) =>
      webSocket || typeof broker === 'string' ? webSocketAddress(broker) : broker,
    ),
    areInOrder: options.brokers !== undefined,
    openIdentity: async () =>
      typeof identity === 'string'
        ? openIdentity(identity, clusterIdOf(membership), progress)
        : (identity ?? { seed: randomBytes(SEED_BYTES), journal: memoryJournal() }),
  });
}

/** Resolves once the client has an id. While nothing completes, it warns `log`, or else the process, and says why. */
export function connect(options: ClientOptions): Promise<Client> {
  return launchClient(options, systemPlatform(options), undefined, vigilFor(options.log));
}

/**
 * The public key in an identity file, which is created if need be. It needs no network, and no cluster either:
 * an identity belongs to the first one that it signs up with.
 */
export async function identityKey(file: string, membership?: Membership): Promise<string> {
  return publicKeyOf(realCrypto.signer(await identitySeed(file, membership && clusterIdOf(membership))));
}
