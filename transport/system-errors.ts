import { asError, ChopChopError } from '../protocol/errors.js';
import type { Address } from '../protocol/membership.js';
import { formatAddress } from './addresses.js';

/** What a code means, and the remedy if the fault is not the other side's. */
const MEANINGS: Readonly<Record<string, readonly [meaning: string, remedy?: string]>> = {
  EMFILE: ['this process is out of file descriptors', 'raise its limit on open files, as with `ulimit -n`'],
  ENFILE: ['this machine is out of file descriptors', 'raise the sysctl fs.file-max'],
  ENOMEM: ['this machine is out of memory', 'free some'],
  ENOBUFS: ['this machine is out of network buffers', 'free some memory'],
  ENOTFOUND: ['its name does not resolve', 'check the name, and DNS'],
  EAI_AGAIN: ['its name does not resolve, since no name server answers', 'check the name, and DNS'],
  EAFNOSUPPORT: ['this machine lacks that version of IP', 'use an address of the other version'],
  ENETUNREACH: ['this machine has no route to it', 'check the address, and the network'],
  EHOSTUNREACH: ['its host does not answer'],
  ECONNREFUSED: ['nothing listens there'],
  ECONNRESET: ['it broke the connection off'],
  ETIMEDOUT: ['no answer'],
  EACCES: ['this user has no permission', "check this machine's firewall and security policy"],
  EPERM: ['this user has no permission', "check this machine's firewall and security policy"],
  SecurityError: [
    'a page that came over HTTPS may not dial ws://',
    'put a proxy with TLS in front of the broker, and give its wss:// URL in `brokers`',
  ],
};
const SHORTAGES = ['EMFILE', 'ENFILE', 'ENOMEM', 'ENOBUFS'];

type Protocol = 'TCP' | 'UDP' | 'HTTP';

export function codeOf(thrown: unknown): string {
  const error: NodeJS.ErrnoException = asError(thrown);
  // A browser's errors have a number there.
  return typeof error.code === 'number' ? error.name : (error.code ?? error.message);
}

/** A system's error code in words. Anything else stays as it is. */
export function explain(code: string): string {
  return Object.hasOwn(MEANINGS, code) ? `${MEANINGS[code][0]}, ${code}` : code;
}

export function remedyFor(code: string): string | undefined {
  return MEANINGS[code]?.[1];
}

export function addressInUse(protocol: Protocol, address: Address): ChopChopError {
  const place = formatAddress(address);
  return new ChopChopError(
    'IN_USE',
    protocol === 'HTTP'
      ? `Cannot serve HTTP on ${place}: the port is in use. Choose another with --http.`
      : `${protocol} address ${place} is in use: stop whatever holds it, or choose another port.`,
  );
}

export function cannotListen(protocol: Protocol, address: Address, cause: unknown): ChopChopError {
  const code = codeOf(cause);
  if (code === 'EADDRINUSE') return addressInUse(protocol, address);
  const own = `name an address of this machine with ${protocol === 'HTTP' ? '--http' : '--bind'}`;
  const [meaning, remedy] =
    code === 'EADDRNOTAVAIL'
      ? [`this machine does not have that address, ${code}`, own]
      : code === 'EACCES' && address.port < 1024
        ? [explain(code), 'choose a port from 1024 up, or grant CAP_NET_BIND_SERVICE']
        : [explain(code), remedyFor(code) ?? own];
  return new ChopChopError(
    SHORTAGES.includes(code) ? 'LIMIT' : 'BAD_INPUT',
    `Cannot listen on ${protocol} address ${formatAddress(address)} (${meaning}): ${remedy}.`,
    { cause },
  );
}
