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
 * The commit rule. Of a chain whose last block is certified, all but the last two blocks are committed if
 * the last three are of one view: no other round lies between those three.
 */
export function committedCount(chain: readonly Header[]): number {
  const count = chain.length - 2;
  return count > 0 && chain[count - 1].view === chain.at(-1)!.view ? count : 0;
}
