import { systemEnvironment } from '../actors/runtime/environment.js';
import { type Client, type ConnectOptions, type Identity, startClient } from '../nodes/running-client.js';
import { badInput } from '../nodes/text.js';
import { vigilFor, type Warner } from '../nodes/vigil.js';
import { realCrypto, SEED_BYTES } from '../protocol/crypto.js';
import { type Address, clusterIdOf } from '../protocol/membership.js';
import type { Logger, Metrics } from '../protocol/observability.js';
import { memoryJournal } from '../storage/memory-store.js';
import { webSocketAddress } from '../transport/websocket/addresses.js';
import { type StandardSocket, WebSocketLink } from '../transport/websocket/link.js';
import { type ClusterDescription, membershipOf } from './cluster.js';
import { openStoredIdentity } from './stored-identity.js';

declare const WebSocket: new (url: string) => StandardSocket;

/** What `connect` takes in a browser. Only `membership` is needed. */
export interface BrowserOptions extends ConnectOptions {
  /** What the client trusts, so get it from where the page itself came. */
  readonly membership: ClusterDescription;
  /**
   * The name of an identity in this site's IndexedDB, which is created if need be: "default" unless given. With
   * null, the client gets a new id that ends with it. Or a secret with a journal of one's own.
   */
  readonly identity?: string | null | Identity;
  /** `ws://` or `wss://` URLs, tried in this order. By default the membership's addresses, from a random one on. */
  readonly brokers?: readonly (string | Address)[];
  readonly log?: Logger;
  readonly metrics?: Metrics;
}

const consoleWarnings: Warner = { warn: (_, message) => console.warn(`chopchop: ${message}`) };

/** Resolves once the client has an id. While nothing completes, it warns `log`, or else the console, and says why. */
export async function connect(options: BrowserOptions): Promise<Client> {
  const membership = membershipOf(options?.membership);
  const { identity = 'default', brokers, log, metrics } = options;
  if (brokers !== undefined && !Array.isArray(brokers)) throw badInput('Give `brokers` as a list of URLs.');
  const environment = systemEnvironment({ log, metrics });
  const source = { ...environment, openSocket: (url: string) => new WebSocket(url) };
  return startClient(
    { ...options, membership },
    {
      environment,
      crypto: realCrypto,
      transport: { dial: (broker, linkOptions) => new WebSocketLink(broker, linkOptions, source) },
      brokers: (brokers ?? membership.brokers.map(({ address }) => address)).map(webSocketAddress),
      areInOrder: brokers !== undefined,
      watch: vigilFor(log ?? consoleWarnings),
      openIdentity: async () =>
        typeof identity === 'string'
          ? openStoredIdentity(identity, clusterIdOf(membership))
          : (identity ?? { seed: environment.randomBytes(SEED_BYTES), journal: memoryJournal() }),
    },
  );
}
