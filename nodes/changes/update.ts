import { systemEnvironment } from '../../actors/runtime/environment.js';
import { ChopChopError } from '../../protocol/errors.js';
import { mergeMemberships } from '../../protocol/lineage.js';
import { committeeOf, type Membership } from '../../protocol/membership.js';
import { socketTransport } from '../../transport/socket-transport.js';
import type { NodeOptions } from '../node.js';
import { scout } from './scout.js';

/**
 * The same cluster after all of its changes, from whichever of its servers and brokers still answer. Each handover is
 * checked against the servers before it.
 */
export async function latestMembership(
  options: Pick<NodeOptions, 'membership' | 'transport'>,
): Promise<Membership> {
  const outreach = { ...systemEnvironment(), transport: options.transport ?? socketTransport() };
  // The servers that a change adds may know of the next.
  for (let { membership } = options; ;) {
    const shown = await scout({ membership, committeeOf }, outreach);
    if (shown.length === 0 && membership === options.membership) {
      const message =
        'No server or broker of this cluster file answers. If all have been replaced, get the new file from an operator.';
      throw new ChopChopError('UNAVAILABLE', message);
    }
    const latest = shown.reduce<Membership | undefined>(
      (all, one) => all && mergeMemberships(all, one),
      membership,
    );
    if (!latest) {
      const message =
        'Two nodes show different changes, so retired keys are in the wrong hands. Get the cluster file from an operator.';
      throw new ChopChopError('UNAVAILABLE', message);
    }
    if (latest === membership) return membership;
    membership = latest;
  }
}
