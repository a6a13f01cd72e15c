import { ChopChopError } from '../../protocol/errors.js';
import type { Address } from '../../protocol/membership.js';
import { formatAddress } from '../addresses.js';
import type { BrokerAddress } from '../ports.js';

const DEFAULT_PORTS: Readonly<Record<string, number>> = { 'ws:': 80, 'wss:': 443 };

/** A broker's WebSocket: at a URL, or else where a broker at this address takes them by default. */
export function webSocketAddress(broker: Address | string): BrokerAddress {
  const text =
    typeof broker === 'string' ? broker : `ws://${formatAddress({ host: broker.host, port: broker.port })}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !Object.hasOwn(DEFAULT_PORTS, url.protocol) || url.href.includes('#')) {
    throw new ChopChopError(
      'BAD_INPUT',
      `"${text}" is not a WebSocket's URL. Write it as ws://HOST:PORT or wss://HOST/PATH.`,
    );
  }
  const port = url.port === '' ? DEFAULT_PORTS[url.protocol] : Number(url.port);
  return { host: url.hostname.replace(/^\[|\]$/g, ''), port, url: url.href };
}
