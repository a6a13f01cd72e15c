import { z } from 'zod';
import { asBuffer, HASH_BYTES, hex } from '../../protocol/bytes.js';
import type { Cosignatures } from '../../protocol/committee.js';
import {
  type Crypto,
  realCrypto,
  SIGNATURE_BYTES,
  type Signer,
  SIGNING_KEY_BYTES,
} from '../../protocol/crypto.js';
import { mergeMemberships } from '../../protocol/lineage.js';
import {
  clusterIdOf,
  committeeOf,
  epochNumberOf,
  type Membership,
  serverIndexOf,
} from '../../protocol/membership.js';
import { hexShape, toJsonText, versionShape } from '../cluster-file.js';
import { badInput, parseJson } from '../text.js';
import { changeIdOf, hasTakenPlace, parseProposal, type Proposal, statementOf } from './proposal.js';

/** Only the signature counts. The rest is there to say what is wrong with one that does not hold. */
const approvalShape = z.strictObject({
  version: versionShape,
  cluster: hexShape(HASH_BYTES),
  epoch: z.int().min(0),
  change: z.string().regex(/^[0-9a-f]{32}$/, 'expected 32 hex digits'),
  server: hexShape(SIGNING_KEY_BYTES),
  signature: hexShape(SIGNATURE_BYTES),
});

/** The same proposal, for the cluster as the reader's own file has it. That file may be older, but not newer. */
export function localProposal(proposal: Proposal, own: Membership): Proposal {
  if (!clusterIdOf(own).equals(clusterIdOf(proposal.membership)))
    throw badInput('This change is for another cluster. Check the change and the cluster file.');
  const membership = mergeMemberships(own, proposal.membership);
  if (!membership)
    throw badInput(
      'This change lists other earlier changes than the cluster file. One of the two is forged.',
    );
  const epoch = epochNumberOf(proposal.membership);
  if (epochNumberOf(membership) > epoch) {
    const fate = hasTakenPlace(proposal, membership)
      ? 'It was this change that ended it, so nothing is left to do'
      : 'Another change ended it, so propose what is still needed anew';
    throw badInput(
      `This change was to end epoch ${epoch}, which has ended already. Its approvals are spent. ${fate}.`,
    );
  }
  return { membership, next: proposal.next };
}

export function approverIndex({ membership }: Proposal, { signingKey }: Signer): number {
  const index = serverIndexOf(membership, signingKey);
  if (index >= 0) return index;
  throw badInput(
    "These keys are not those of one of the cluster's current servers, whose operators alone approve a change.",
  );
}

export function approvalText(proposal: Proposal, signer: Signer): string {
  approverIndex(proposal, signer);
  return toJsonText({
    cluster: hex(clusterIdOf(proposal.membership)),
    epoch: epochNumberOf(proposal.membership),
    change: changeIdOf(proposal),
    server: hex(signer.signingKey),
    signature: hex(signer.sign(statementOf(proposal))),
  });
}

/** A quorum of the approvals. Throws at the first that is not for this change, or if there are too few. */
export function gatherApprovals(
  proposal: Proposal,
  approvals: readonly { readonly source: string; readonly text: string }[],
  crypto?: Crypto,
): Cosignatures {
  const { membership } = proposal;
  const [committee, signed] = [committeeOf(membership, crypto), statementOf(proposal)];
  const signatures = new Map<number, Buffer>();
  for (const { source, text } of approvals) {
    if (text.trim() === '')
      throw badInput(`${source} is empty, as when its operator has not approved. Leave it out.`);
    const { cluster, epoch, change, server, signature } = parseJson(text, approvalShape, source);
    const index = serverIndexOf(membership, server);
    if (committee.isSignedBy(index, signed, signature)) signatures.set(index, signature);
    else if (!cluster.equals(committee.clusterId))
      throw badInput(`${source} approves a change of another cluster.`);
    else if (epoch !== committee.epoch.number)
      throw badInput(
        `${source} was given in epoch ${epoch}, and this change ends epoch ${committee.epoch.number}. An approval counts once.`,
      );
    else if (change !== changeIdOf(proposal))
      throw badInput(`${source} approves change ${change}, and this is ${changeIdOf(proposal)}.`);
    else
      throw badInput(
        `${source} is not signed by a current server. It was altered: ask its operator for it again.`,
      );
  }
  if (signatures.size < committee.quorum) {
    const given =
      signatures.size === 0 ? '' : `: server ${[...signatures.keys()].sort((a, b) => a - b).join(', ')}`;
    throw badInput(
      `It takes the approvals of ${committee.quorum} of the ${committee.size} operators, and there are ${signatures.size}${given}.`,
    );
  }
  return Array.from(signatures, ([server, signature]) => ({ server, signature })).slice(0, committee.quorum);
}

/** The text of one operator's approval, signed with its server's seed. It needs no network. Show `describeChange` first. */
export function approveChange(
  change: string,
  node: { readonly membership: Membership; readonly seed: Uint8Array },
): string {
  const proposal = localProposal(parseProposal(change, 'The change'), node.membership);
  return approvalText(proposal, realCrypto.signer(asBuffer(node.seed)));
}
