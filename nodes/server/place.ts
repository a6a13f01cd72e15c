/** Where a server's key stands among its cluster's epochs. */
import { allTerms, mergeMemberships } from '../../protocol/lineage.js';
import {
  epochNumberOf,
  type Membership,
  serverIndexOf,
  type ServerMember,
} from '../../protocol/membership.js';
import type { Proposal } from '../changes/proposal.js';
import { badInput } from '../text.js';

/** As the latest terms that have it list it. */
export function findSelf(
  membership: Membership,
  signingKey: Buffer,
  proposal: Proposal | undefined,
): ServerMember {
  const isPending = proposal && epochNumberOf(proposal.membership) === epochNumberOf(membership);
  const all = [...allTerms(membership), ...(isPending ? [proposal.next] : []), membership];
  const self = all
    .flatMap(({ servers }) => servers)
    .findLast((server) => server.signingKey.equals(signingKey));
  if (self) return self;
  if (membership.brokers.some((broker) => broker.signingKey.equals(signingKey)))
    throw badInput("These are a broker's keys. A server needs its own.");
  if (proposal && !isPending)
    throw badInput(
      'The cluster has gone through another change than the one given, and that did not add this server. Propose it anew.',
    );
  throw badInput(
    'These keys belong to no server of this cluster. Check the cluster file. A server that a change adds needs the file from after it, or --change.',
  );
}

/** A key that joined later may take over the data folder of one that is retired. */
export function formerKeysFor(membership: Membership, signingKey: Buffer): Buffer[] {
  const terms = allTerms(membership);
  if (serverIndexOf(membership, signingKey) < 0 || serverIndexOf(terms[0], signingKey) >= 0) return [];
  const keys = terms.flatMap(({ servers }) => servers.map((server) => server.signingKey));
  return keys.filter((key) => serverIndexOf(membership, key) < 0);
}

export function merged(own: Membership, other: Membership, what: string): Membership {
  const membership = mergeMemberships(own, other);
  if (membership) return membership;
  throw badInput(
    `The cluster file and ${what} are not of one cluster, or list different changes. Check both.`,
  );
}
