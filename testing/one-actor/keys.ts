/** The keys of the cluster in which one actor is tested. They never change, so any built message suits any test. */
import { bitmapBytes, hash, setBit } from '../../protocol/bytes.js';
import { type Certificate, Committee } from '../../protocol/committee.js';
import type { Signer } from '../../protocol/crypto.js';
import { LIMITS } from '../../protocol/limits.js';
import { badInput } from '../../nodes/text.js';
import { type Assignment, assignmentTree } from '../../protocol/sign-up.js';
import { assignmentStatement } from '../../protocol/statements.js';
import { cheapCrypto } from '../world/cheap-crypto.js';

export const seedOf = (number: number): Buffer => hash(Buffer.from(`keys ${number}`));

/** Server and client of one number share their keys, so that one context serves the actors of both roles. */
export function signerOf(number: number): Signer {
  if (!Number.isInteger(number) || number < 0 || number >= LIMITS.clients)
    throw badInput(`Clients and servers are numbered from 0, so ${number} is not one.`);
  return cheapCrypto.signer(seedOf(number));
}

export const committee = new Committee(
  hash(Buffer.from('one actor')),
  [0, 1, 2, 3].map(signerOf),
  cheapCrypto,
);

/** The servers that sign whatever needs f+1 of them. */
export const SIGNING_SERVERS = committee.indexes.slice(0, committee.plurality);

export function certify(signed: Buffer): Certificate {
  const signers = Buffer.alloc(bitmapBytes(committee.size));
  for (const server of SIGNING_SERVERS) setBit(signers, server);
  const shares = SIGNING_SERVERS.map((server) => signerOf(server).multiSign(signed));
  return { signers, signature: cheapCrypto.aggregate(shares)! };
}

export function assignmentOf(id: number): Assignment {
  const { signingKey, multiKey } = signerOf(id);
  const tree = assignmentTree(Uint32Array.of(id), [{ signingKey, multiKey }]);
  const certificate = certify(assignmentStatement(committee.epoch.id, tree.root));
  return { id, signingKey, multiKey, count: 1, index: 0, path: tree.path(0), certificate };
}

/** A client's session has the client's own number. */
export function bindingOf(session: number): Buffer {
  return hash(Buffer.from(`session ${session}`));
}
