import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { lackOfDescriptors } from './descriptors.js';
import type { BrokerAddress } from './ports.js';

export function formatAddress({ host, port, url }: BrokerAddress): string {
  if (url !== undefined) return url;
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Looks the name up afresh. Successive attempts take turns among its addresses. */
export async function resolveHost(host: string, attempt = 0): Promise<string> {
  if (isIP(host)) return host;
  const found = await lookup(host, { all: true }).catch((error: unknown) => {
    // A resolver that cannot open its files may say that the name is unknown.
    throw lackOfDescriptors() ?? error;
  });
  return found[attempt % found.length].address;
}

/** What one party is taken to control: an IPv4 address, or an IPv6 /64. */
export function hostOf(ip: string): string {
  if (ip.includes('.')) return ip.slice(ip.lastIndexOf(':') + 1);
  const [head, tail = []] = ip.split('::').map((half) => half.split(':').filter(Boolean));
  const zeros = Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0');
  return [...head, ...zeros, ...tail].slice(0, 4).join(':');
}
