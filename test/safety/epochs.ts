import { serverMember } from '../../nodes/new-cluster.js';
import { hash } from '../../protocol/bytes.js';
import { Chain } from '../../protocol/chain.js';
import { changeFormat } from '../../protocol/change.js';
import { membershipAfter } from '../../protocol/lineage.js';
import { committeeOf, epochOf, termsDigest } from '../../protocol/membership.js';
import { approvalStatement, handoverStatement, witnessStatement } from '../../protocol/statements.js';
import { witnessFormat } from '../../protocol/witness.js';
import { memoryStore } from '../../storage/memory-store.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { Cast } from './cast.js';

export const [X, Y] = ['x', 'y'].map((text) => hash(Buffer.from(text)));

const signers = new Map();
export function member(place) {
  const seed = hash(Buffer.from(`server ${place}`));
  const made = serverMember(seed, { host: `server-${place}`, port: 1 }, cheapCrypto);
  signers.set(made.signingKey.toString('hex'), cheapCrypto.signer(seed));
  return made;
}

export const terms = (places = [0, 1, 2, 3], app = 'log') => ({
  servers: places.map(member),
  ordering: 'bftsmart',
  app,
});

export const castOf = (membership) =>
  new Cast(
    membership.servers.map(({ signingKey }) => signers.get(signingKey.toString('hex'))),
    committeeOf(membership, cheapCrypto),
  );

export const chainOf = (membership) => new Chain(membership, (one) => committeeOf(one, cheapCrypto));

/** What ends the epoch of `membership`. By default a quorum signs. */
export function handoverOf(membership, next, { by = undefined, ...place } = {}) {
  const boundary = { height: 10, index: 20, checkpoint: X, ...place };
  const signed = handoverStatement(epochOf(membership).id, termsDigest(next), boundary);
  return { next, ...boundary, certificate: castOf(membership).certify(signed, by) };
}

export const changed = (membership, next, place = {}) =>
  membershipAfter(membership, handoverOf(membership, next, place));

export function changePayload(membership, next, by = undefined) {
  const signed = approvalStatement(epochOf(membership).id, termsDigest(next));
  return changeFormat.encode({ next, approvals: castOf(membership).cosign(signed, by) });
}

export function witnessPayload(membership, batch) {
  const shards = castOf(membership).cosign(witnessStatement(epochOf(membership).id, batch), [0, 1]);
  return witnessFormat.encode({ ...batch, shards });
}

export function gatedStore(gate, disk = memoryStore()) {
  return { ...disk, flush: () => gate.pass(disk.flush()) };
}

export const FIRST = { ...terms(), brokers: [], appSettings: {}, checkpointBytes: 2 ** 20 };
/** It has the same keys, so only the epoch tells their signatures apart. */
export const SECOND = changed(FIRST, terms([0, 1, 2, 3], 'log#2'));
export const THIRD = changed(SECOND, terms([2, 3, 4, 5], 'log#2'), { height: 30, index: 40 });
/** Another second epoch, made with the keys of the first. */
export const FORK = changed(FIRST, terms([4, 5, 6, 7]));
