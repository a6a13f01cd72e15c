import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { asError, ChopChopError } from '../protocol/errors.js';
import type { Address } from '../protocol/membership.js';

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Looks the name up afresh. Successive attempts take turns among its addresses. */
export async function resolveHost(host: string, attempt = 0): Promise<string> {
  if (isIP(host)) return host;
  const found = await lookup(host, { all: true });
  return found[attempt % found.length].address;
}

/** What one party is taken to control: an IPv4 address, or an IPv6 /64. */
export function hostOf(ip: string): string {
  if (ip.includes('.')) return ip.slice(ip.lastIndexOf(':') + 1);
  const [head, tail = []] = ip.split('::').map((half) => half.split(':').filter(Boolean));
  const zeros = Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0');
  return [...head, ...zeros, ...tail].slice(0, 4).join(':');
}

export function codeOf(thrown: unknown): string {
  const error: NodeJS.ErrnoException = asError(thrown);
  return error.code ?? error.message;
}

export function addressInUse(protocol: 'TCP' | 'UDP', address: Address): ChopChopError {
  return new ChopChopError(
    'IN_USE',
    `${protocol} address ${formatAddress(address)} is in use: stop whatever holds it, or choose another port.`,
  );
}

export function cannotListen(protocol: 'TCP' | 'UDP', address: Address, cause: unknown): ChopChopError {
  if (codeOf(cause) === 'EADDRINUSE') return addressInUse(protocol, address);
  return new ChopChopError(
    'BAD_INPUT',
    `Cannot listen on ${protocol} address ${formatAddress(address)} (${codeOf(cause)}): ` +
      'name an address of this machine, and a port that this user may open.',
    { cause },
  );
}
