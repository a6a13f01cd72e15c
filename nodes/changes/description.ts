import { hex } from '../../protocol/bytes.js';
import { Committee } from '../../protocol/committee.js';
import { allTerms } from '../../protocol/lineage.js';
import { committeeOf, serverIndexOf, type ServerMember } from '../../protocol/membership.js';
import { formatAddress } from '../../transport/addresses.js';
import { versionUnder } from '../applications.js';
import { changeIdOf, parseProposal, type Proposal } from './proposal.js';

const addressOf = ({ address }: ServerMember): string => formatAddress(address);
const withKey = (server: ServerMember): string => `${addressOf(server)}, with key ${hex(server.signingKey)}`;

/** Everything that an approval lets happen, in plain words. `own` is the index of the reader's server. */
export function describeProposal(proposal: Proposal, own?: number): string {
  const { membership, next } = proposal;
  const now = committeeOf(membership);
  const then = new Committee(now.clusterId, next.servers, now.crypto);
  const effects: string[] = [];
  membership.servers.forEach((server, index) => {
    const staying = next.servers[serverIndexOf(next, server.signingKey)];
    if (!staying)
      effects.push(
        `removes server ${index}${index === own ? ', which is yours,' : ''} at ${withKey(server)}`,
      );
    else if (addressOf(staying) !== addressOf(server))
      effects.push(
        `tells newcomers that server ${index} is at ${addressOf(staying)}, where your file has ${addressOf(server)}`,
      );
  });
  for (const server of next.servers.filter(({ signingKey }) => serverIndexOf(membership, signingKey) < 0)) {
    const wasRetired = allTerms(membership).some((terms) => serverIndexOf(terms, server.signingKey) >= 0);
    effects.push(
      `adds a server at ${withKey(server)}${wasRetired ? ', WHICH WAS RETIRED BEFORE and may have leaked since' : ''}`,
    );
  }
  if (next.app !== membership.app) {
    const [from, to] = [membership, next].map(versionUnder);
    effects.push(
      `moves the application from version ${from} (${membership.app}) to version ${to} (${next.app}), which takes over its state`,
    );
  }
  if (next.ordering !== membership.ordering)
    effects.push(`swaps the ordering backend from ${membership.ordering} to ${next.ordering}`);
  return [
    `Change ${changeIdOf(proposal)} ends epoch ${now.epoch.number} of cluster ${hex(now.clusterId).slice(0, 16)}. It`,
    ...effects.map((effect) => `- ${effect}`),
    `Afterwards the cluster has ${then.size} servers, of which ${then.faults} may be faulty; now it has ${now.size}, of which ${now.faults} may.`,
    `It takes the approval of ${now.quorum} of the ${now.size} current operators, and cannot be undone except by another change.`,
  ].join('\n');
}

/** What a change does, in plain words, for an operator to read before approving it. */
export function describeChange(change: string): string {
  return describeProposal(parseProposal(change, 'The change'));
}
