import { lendHost } from '../../bench/hosts/host.js';
import { readSecret } from '../../bench/secret-link.js';
import { addressArgument } from '../../nodes/cluster-file.js';
import { interrupted, note } from '../output.js';

/** `chopchop bench host`. */
export async function host(flags: { listen: string; secret: string; ordering?: string }): Promise<void> {
  const [address, secret] = [addressArgument(flags.listen), await readSecret(flags.secret)];
  await lendHost({ address, secret, ordering: flags.ordering, report: note }, interrupted());
}
