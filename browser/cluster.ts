import { parseClusterFile } from '../nodes/cluster-file.js';
import { badInput } from '../nodes/text.js';
import type { Membership } from '../protocol/membership.js';
import type { ClusterDescription } from './types.js';

/** Checking a file costs a pairing a server, and a page as a rule has one. */
let last: { readonly text: string; readonly membership: Membership } | undefined;

function isMembership(cluster: ClusterDescription): cluster is Membership {
  return (cluster as Partial<Membership>).servers?.[0]?.signingKey instanceof Uint8Array;
}

export function membershipOf(cluster: ClusterDescription | undefined): Membership {
  if (!cluster || cluster instanceof Promise || cluster instanceof Response)
    throw badInput("Give the cluster as `membership`: the text of its cluster.json, or that text's JSON.");
  if (isMembership(cluster)) return cluster;
  const text = typeof cluster === 'string' ? cluster.replace(/^\ufeff/, '') : JSON.stringify(cluster);
  if (last?.text !== text) last = { text, membership: parseClusterFile(text, 'The cluster file') };
  return last.membership;
}
