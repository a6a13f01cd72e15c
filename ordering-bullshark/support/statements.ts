import { digestOf, type Payloads } from '../../actors/ordering/support/payloads.js';
import { hash } from '../../protocol/bytes.js';
import { type Committee, statement } from '../../protocol/committee.js';
import {
  type Cursor,
  cursorFormat,
  type Offer,
  type Vertex,
  type VertexCertificate,
  type Vote,
} from '../messages.js';

/** What the votes for a vertex name it by. */
export function hashOf({ author, round, links, payloads }: Vertex): Buffer {
  return hash(statement('bullshark/vertex', digestOf(payloads), author, round, ...links));
}

/** What a voter signs. The view is there so that the votes of a lost disk can be made to expire. */
export function voteStatement(committee: Committee, { view, author, round, digest }: Vote): Buffer {
  return statement('bullshark/vote', committee.clusterId, view, author, round, digest);
}

/** What attestations name a slot by. It covers the cursor, so a server that only has the log can go on from there. */
export function slotDigest(payloads: Payloads, cursor: Cursor): Buffer {
  return hash(digestOf(payloads), cursorFormat.encode(cursor));
}

/** What a server signs of a slot that it has read off its DAG. */
export function slotStatement(committee: Committee, index: number, digest: Buffer): Buffer {
  return statement('bullshark/slot', committee.clusterId, index, digest);
}

/** Whether the author signed it. */
export function isOffered(committee: Committee, offer: Offer): boolean {
  return committee.isSignedBy(offer.author, voteStatement(committee, offer), offer.signature);
}

/** Whether a quorum signed it. */
export function isCertified(committee: Committee, certificate: VertexCertificate): boolean {
  return committee.verifyCosignatures(
    certificate.signatures,
    voteStatement(committee, certificate),
    committee.quorum,
  );
}

/** A vertex links only to earlier rounds, and to a quorum of parents in the round before its own. */
export function isWellLinked(committee: Committee, { round, links }: Vertex): boolean {
  return (
    links.length === committee.size &&
    links.every((link) => link < round) &&
    links.filter((link) => link === round - 1).length >= committee.quorum
  );
}
