import { type Nudge, pingVariants, sharedVariants } from '../actors/ordering/messages.js';
import { payloadsShape } from '../actors/ordering/support/payloads.js';
import { HASH_BYTES } from '../protocol/bytes.js';
import { array, codec, fixed, type Infer, nullable, record, uint, union } from '../protocol/codec.js';
import { certificateShape } from '../protocol/committee.js';
import { SHARE_BYTES } from '../protocol/crypto.js';

/**
 * No vote goes to a block further above the log than this, which bounds the store and the proofs. Seals take
 * no room, so they can commit a chain of this length too.
 */
export const MAX_UNCOMMITTED_BLOCKS = 1024;

const hash = fixed(HASH_BYTES);

/** A leader keeps its view for many blocks, so a round is a view and a height. A block's height is its index in the log. */
export interface Round {
  readonly view: number;
  readonly height: number;
}

export const roundFields = { view: uint(), height: uint() };
const headerShape = record({ ...roundFields, parent: hash, parentView: uint(), digest: hash });
export type Header = Infer<typeof headerShape>;

export const blockFields = { header: headerShape, payloads: payloadsShape };
export interface Block {
  readonly header: Header;
  readonly payloads: Buffer[];
}

/** A quorum certificate. Null stands for that of the genesis block. */
export const qcShape = nullable(record({ header: headerShape, certificate: certificateShape }));
export type Qc = Infer<typeof qcShape>;

/** The headers from a block up to the end of a three-chain or the last seal, and the certificate of the last. */
export const commitProof = codec(
  record({ headers: array(headerShape, MAX_UNCOMMITTED_BLOCKS + 1), certificate: certificateShape }),
);

export const wire = union({
  ...sharedVariants,
  proposal: { view: uint(), justify: qcShape, payloads: payloadsShape },
  vote: { ...roundFields, hash, share: fixed(SHARE_BYTES) },
  /** Sent in place of a proposal when there is nothing left to order. */
  qc: { qc: qcShape },
  'new-view': { view: uint(), qc: qcShape },
  'fetch-block': { height: uint(), hash },
  block: blockFields,
  ...pingVariants,
  /** A proposal of the next seal. */
  seal: { view: uint(), justify: qcShape },
});
export type WireMessage = Infer<typeof wire>;

/** The highest certificate may have changed. */
export interface Certified extends Nudge {
  readonly type: 'certified';
}

/** A block that was missing has come. */
export interface Fetched {
  readonly type: 'fetched';
}
