/** Ways of listening that succeed and still leave others unable to get through. Each gives a warning, or none. */
import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';

/** With less, a burst of submissions overflows the socket while the broker is busy with the burst before. */
const AMPLE_BUFFER_BYTES = 4 * 2 ** 20;

const isLoopback = (ip: string): boolean => ip.startsWith('127.') || ip === '::1';

/** Debian maps a machine's own name to 127.0.1.1, and others know it by another address. */
export function adviseOnName(host: string, boundIp: string): string | undefined {
  if (isIP(host) || /(^|\.)localhost\.?$/i.test(host) || !isLoopback(boundIp)) return undefined;
  return `This node's name, ${host}, resolves here to the loopback address ${boundIp}, so no other machine can reach it. Give --bind the address that they dial, or mend /etc/hosts.`;
}

function externalIps(): string[] {
  try {
    const all = Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);
    // A link-local address has a scope.
    return all.filter(({ internal, scopeid }) => !internal && !scopeid).map(({ address }) => address);
  } catch {
    // Some sandboxes hide the interfaces.
    return [];
  }
}

/** A UDP socket that is bound to every address replies from whichever the route prefers. */
export function adviseOnWildcard(host: string, boundIp: string, localIps = externalIps): string | undefined {
  if (boundIp !== '0.0.0.0' && boundIp !== '::') return undefined;
  const ips = isIP(host) === 4 && isLoopback(host) ? [...new Set(['127.0.0.1', host])] : localIps();
  const rivals = (boundIp === '::' ? [4, 6] : [4])
    .map((family) => ips.filter((ip) => isIP(ip) === family))
    .find((ofFamily) => ofFamily.length > 1);
  return (
    rivals &&
    `This broker listens on all of ${rivals.join(', ')}, and may reply from another address than a client dialled. Firewalls and NAT drop such replies. Give --bind the one that clients reach.`
  );
}

export function adviseOnBuffer(grantedBytes: number): string | undefined {
  if (grantedBytes >= AMPLE_BUFFER_BYTES) return undefined;
  const setting = process.platform === 'linux' ? 'net.core.rmem_max' : 'kern.ipc.maxsockbuf';
  return `The system grants this broker only ${Math.round(grantedBytes / 1024)} KiB to receive datagrams in, so it will lose many under load. Run \`sysctl -w ${setting}=${8 * AMPLE_BUFFER_BYTES}\` on the host, and restart the broker.`;
}
