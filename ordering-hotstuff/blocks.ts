import { digestOf, type Payloads } from '../actors/ordering/payloads.js';
import { hash, HASH_BYTES } from '../protocol/bytes.js';
import { type Committee, statement } from '../protocol/committee.js';
import type { Header, Qc, Round } from './messages.js';

export const GENESIS: Round = { view: 0, height: 0 };
const GENESIS_HASH = Buffer.alloc(HASH_BYTES);

export function isHigher(a: Round, b: Round): boolean {
  return a.view > b.view || (a.view === b.view && a.height > b.height);
}

export function roundOf(qc: Qc): Round {
  return qc?.header ?? GENESIS;
}

export function hashOf({ view, height, parent, parentView, digest }: Header): Buffer {
  return hash(statement('hotstuff/block', parent, view, height, parentView, digest));
}

/** A block always extends the one that its certificate is for, so a proposal need not spell out its header. */
export function headerOf(view: number, justify: Qc, payloads: Payloads): Header {
  const { height, view: parentView } = roundOf(justify);
  const parent = justify ? hashOf(justify.header) : GENESIS_HASH;
  return { view, height: height + 1, parent, parentView, digest: digestOf(payloads) };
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
 * view have no other round between them, and commit the first of them with its ancestors.
 */
export function committedCount(chain: readonly Header[]): number {
  return 1 + chain.findLastIndex(({ view }, i) => view === chain[i + 2]?.view);
}
