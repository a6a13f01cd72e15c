/** What a membership must satisfy beyond the form of its file. */
import { hex } from '../protocol/bytes.js';
import { Chain } from '../protocol/chain.js';
import { type Crypto, realCrypto } from '../protocol/crypto.js';
import { membershipAt, withTerms } from '../protocol/lineage.js';
import {
  committeeOf,
  lineageOf,
  type Membership,
  serverPossessionStatement,
  termsDigest,
} from '../protocol/membership.js';
import { formatAddress } from '../transport/addresses.js';
import { badInput } from './text.js';

export function checkMembers(
  membership: Membership,
  source: string,
  crypto: Crypto = realCrypto,
): Membership {
  const owners = new Map<string, string>();
  const claim = (name: string, what: string, value: string): void => {
    const other = owners.get(value);
    if (other) throw badInput(`${source}: ${name} has the same ${what} as ${other}. List each member once.`);
    owners.set(value, name);
  };
  for (const [role, members] of [
    ['server', membership.servers] as const,
    ['broker', membership.brokers] as const,
  ]) {
    members.forEach((member, index) => {
      claim(`${role} ${index}`, 'key', hex(member.signingKey));
      claim(`${role} ${index}`, 'address', `${role} ${formatAddress(member.address).toLowerCase()}`);
      if ('multiKey' in member) claim(`${role} ${index}`, 'key', hex(member.multiKey as Buffer));
    });
  }
  const proofs = membership.servers.map((server) => ({
    multiKey: server.multiKey,
    statement: serverPossessionStatement(server),
    proof: server.possession,
  }));
  if (crypto.verifyPossessions(proofs)) return membership;
  const index = proofs.findIndex((proof) => !crypto.verifyPossessions([proof]));
  throw badInput(
    `${source}: the keys of server ${index} do not match their proof of possession. Get them from its operator again.`,
  );
}

function checkLineage(membership: Membership, source: string, crypto?: Crypto): void {
  const { handovers } = lineageOf(membership);
  const chain = new Chain(membershipAt(membership, 0), (next) => committeeOf(next, crypto));
  if (!chain.take({ epoch: 0, handovers: [...handovers] }))
    throw badInput(
      `${source}: change ${chain.epoch + 1} is not certified by the servers before it. Get the file again.`,
    );
  if (!termsDigest(withTerms(membership, chain.membership)).equals(termsDigest(membership))) {
    throw badInput(
      `${source}: the servers, the backend or the application are not those of the last change. Only addresses and brokers may be edited.`,
    );
  }
}

export function checkMembership(membership: Membership, source: string, crypto?: Crypto): Membership {
  checkMembers(membership, source, crypto);
  if (membership.lineage) checkLineage(membership, source, crypto);
  return membership;
}
