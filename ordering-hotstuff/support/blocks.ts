import { digestOf, type Payloads } from '../../actors/ordering/support/payloads.js';
import { hash, HASH_BYTES } from '../../protocol/bytes.js';
import { type Committee, statement } from '../../protocol/committee.js';
import type { Header, Qc, Round } from '../messages.js';

export const GENESIS: Round = { view: 0, height: 0 };
const GENESIS_HASH = Buffer.alloc(HASH_BYTES);
export const SEALS = 3;
/** In place of a digest. Nobody can find payloads with one of these. */
const SEAL_DIGESTS = Array.from({ length: SEALS }, (_, i) => Buffer.alloc(HASH_BYTES, i + 1));

export interface BlockId {
  readonly height: number;
  readonly hash: Buffer;
}

export function isHigher(a: Round, b: Round): boolean {
  return a.view > b.view || (a.view === b.view && a.height > b.height);
}

export function roundOf(qc: Qc): Round {
  return qc?.header ?? GENESIS;
}

export function hashOf({ view, height, parent, parentView, digest }: Header): Buffer {
  return hash(statement('hotstuff/block', parent, view, height, parentView, digest));
}

/** 1 to 3 for a seal, and 0 for a block. */
export function sealStep(header: Header | undefined): number {
  return header ? 1 + SEAL_DIGESTS.findIndex((digest) => digest.equals(header.digest)) : 0;
}

/** The last block that a certificate vouches for: its own, or the one under its seal. */
export function tipOf(qc: Qc): BlockId {
  if (!qc) return { height: 0, hash: GENESIS_HASH };
  const [{ header }, step] = [qc, sealStep(qc.header)];
  return { height: header.height - step, hash: step > 0 ? header.parent : hashOf(header) };
}

/** A block always extends the tip of its certificate, so a proposal need not spell out its header. */
export function headerOf(view: number, justify: Qc, payloads: Payloads): Header {
  const { height, hash: parent } = tipOf(justify);
  return { view, height: height + 1, parent, parentView: roundOf(justify).view, digest: digestOf(payloads) };
}

/**
 * The next seal: a round that takes no slot, so that a chain can be committed without growing. Each view
 * starts its three anew on the tip. Undefined after the third.
 */
export function sealOf(view: number, justify: Qc): Header | undefined {
  const { height, hash: parent } = tipOf(justify);
  const parentView = roundOf(justify).view;
  const step = 1 + (parentView === view ? sealStep(justify?.header) : 0);
  return step > SEALS
    ? undefined
    : { view, height: height + step, parent, parentView, digest: SEAL_DIGESTS[step - 1] };
}

export function voteStatement(committee: Committee, { view, height }: Round, blockHash: Buffer): Buffer {
  return statement('hotstuff/vote', committee.clusterId, view, height, blockHash);
}

export function isGenuine(committee: Committee, qc: Qc): boolean {
  if (!qc) return true;
  return committee.verify(
    qc.certificate,
    voteStatement(committee, qc.header, hashOf(qc.header)),
    committee.quorum,
  );
}

/**
 * The commit rule, for a chain whose last block, and so every block, is certified. Three in a row of one
 * view have no other round between them, and commit the first of them with its ancestors. A third seal
 * stands for three such rounds, and commits all the blocks under it.
 */
export function committedCount(chain: readonly Header[]): number {
  if (sealStep(chain.at(-1)) === SEALS) return chain.length - 1;
  return 1 + chain.findLastIndex(({ view }, i) => view === chain[i + 2]?.view);
}
