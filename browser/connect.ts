import { systemEnvironment } from '../actors/runtime/environment.js';
import { type Client, type Identity, startClient } from '../nodes/running-client.js';
import { badInput } from '../nodes/text.js';
import { vigilFor, type Warner } from '../nodes/vigil.js';
import { realCrypto, SEED_BYTES } from '../protocol/crypto.js';
import { clusterIdOf } from '../protocol/membership.js';
import { memoryJournal } from '../storage/memory-store.js';
import { webSocketAddress } from '../transport/websocket/addresses.js';
import { type StandardSocket, WebSocketLink } from '../transport/websocket/link.js';
import { membershipOf } from './cluster.js';
import { openStoredIdentity } from './stored-identity.js';
import type { BrowserClient, BrowserOptions } from './types.js';

declare const WebSocket: new (url: string) => StandardSocket;

/** The compiler refuses this if Node's client gains a member that a page's lacks. */
type Complete = Pick<BrowserClient, keyof Client>;

const consoleWarnings: Warner = { warn: (_, message) => console.warn(`chopchop: ${message}`) };

/** Resolves once the client has an id. While nothing completes, it warns `log`, or else the console, and says why. */
export async function connect(options: BrowserOptions): Promise<BrowserClient> {
  const membership = membershipOf(options?.membership);
  const { identity = 'default', brokers, log, metrics } = options;
  if (brokers !== undefined && !Array.isArray(brokers)) throw badInput('Give `brokers` as a list of URLs.');
  const environment = systemEnvironment({ log, metrics });
  const source = { ...environment, openSocket: (url: string) => new WebSocket(url) };
  const client: Complete = await startClient(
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
          : ((identity as Identity | null) ?? {
              seed: environment.randomBytes(SEED_BYTES),
              journal: memoryJournal(),
            }),
    },
  );
  return client;
}
