import { type Nudge, pingVariants, sharedVariants } from '../actors/ordering/messages.js';
import { payloadsShape } from '../actors/ordering/support/payloads.js';
import { HASH_BYTES } from '../protocol/bytes.js';
import {
  array,
  bool,
  bytes,
  codec,
  fixed,
  type Infer,
  nullable,
  record,
  uint,
  union,
} from '../protocol/codec.js';
import { cosignaturesShape } from '../protocol/committee.js';
import { SIGNATURE_BYTES } from '../protocol/crypto.js';
import { LIMITS } from '../protocol/limits.js';

/** The most vertices in one answer to a fetch. */
export const PAGE_VERTICES = 256;
/** The most places of the DAG that a fetch describes, at a byte each. */
export const DESCRIBED_PLACES = 1024 * 1024;

const server = uint(LIMITS.servers - 1);
const signature = fixed(SIGNATURE_BYTES);
const roundOfEachServer = array(uint(), LIMITS.servers);

/** A place in the DAG. At most one vertex is ever certified for it, so a place is enough to name that vertex. */
export interface Place {
  readonly author: number;
  readonly round: number;
}

const placeFields = { author: server, round: uint() };
/** `links` has, for each server, the round of its vertex that this one follows, or 0 for none. */
const bodyFields = { links: roundOfEachServer, payloads: payloadsShape };
/** A vertex as it is stored. */
export const vertexShape = record({ ...placeFields, ...bodyFields });
/** What a server proposes in one round. */
export type Vertex = Infer<typeof vertexShape>;

const voteFields = { view: uint(), ...placeFields, digest: fixed(HASH_BYTES) };
/** What a vote says. */
export interface Vote extends Place {
  readonly view: number;
  readonly digest: Buffer;
}

/** An author's vote for its own vertex, which shows anyone that it made that vertex. */
export const offerShape = record({ ...voteFields, signature });
/** A value of `offerShape`. */
export type Offer = Infer<typeof offerShape>;

const certificateFields = { ...voteFields, signatures: cosignaturesShape };
/** A quorum of like votes. */
export const vertexCertificateShape = record(certificateFields);
/** A value of `vertexCertificateShape`. */
export type VertexCertificate = Infer<typeof vertexCertificateShape>;

const cursorShape = record({
  /** The last committed anchor. A part of its history may be still to order. */
  anchor: record(placeFields),
  /** For each server, the round up to which its vertices are ordered or dropped. */
  floors: roundOfEachServer,
  /** The servers whose anchors were skipped last, which get none for now. */
  benched: array(server, LIMITS.servers),
});
/** How far the DAG is ordered: all that a server needs to go on from there. */
export type Cursor = Infer<typeof cursorShape>;
/** A cursor as the log's bookmark. */
export const cursorFormat = codec(cursorShape);

/** The cursor after a slot, and f+1 attestations of both. */
export const slotProof = codec(record({ cursor: cursorShape, signatures: cosignaturesShape }));

/** For a server that lost its votes: the last offers that a peer voted for, and that server's own last vertex. */
export const votesReport = codec(
  record({ offers: array(offerShape, 2 * LIMITS.servers), vertex: nullable(vertexShape) }),
);

/** All that the servers say to each other. */
export const wire = union({
  ...sharedVariants,
  /** Narwhal's header, with its author's vote. */
  vertex: { view: uint(), round: uint(), ...bodyFields, signature },
  'vertex-vote': { ...voteFields, signature },
  certificate: certificateFields,
  /** `held` has a byte for each place from `firstRound` on. With `isMutual`, the receiver may fetch in return. */
  'fetch-vertices': { firstRound: uint(), lastRound: uint(), held: bytes(DESCRIBED_PLACES), isMutual: bool },
  vertices: {
    vertices: array(
      record({ certificate: vertexCertificateShape, body: nullable(record(bodyFields)) }),
      PAGE_VERTICES,
    ),
    hasMore: bool,
  },
  /** The sender has read this slot off its own DAG. */
  attestation: { index: uint(), digest: fixed(HASH_BYTES), signature },
  ...pingVariants,
});
/** A value of `wire`. */
export type WireMessage = Infer<typeof wire>;

/** The DAG has a new vertex, certified or only voted for. */
export interface Grown extends Nudge {
  readonly type: 'grown';
}

/** A peer has shown that it holds vertices up to `round` which this server lacks. */
export interface Lacking {
  readonly type: 'lacking';
  readonly from: number;
  readonly round: number;
}

/** This server's own vertex has its votes. */
export interface Certified {
  readonly type: 'certified';
  readonly certificate: VertexCertificate;
}

/** This server is about to show its peers a vertex with these links. */
export interface Linked {
  readonly type: 'linked';
  readonly links: readonly number[];
}
