/** A change as it is ordered, and the handover that it leads to. */
import { HASH_BYTES } from './bytes.js';
import { array, type Codec, codec, fixed, record, type Shape, text, uint } from './codec.js';
import { certificateShape, type Committee, type Cosignatures, cosignaturesShape } from './committee.js';
import { MULTI_KEY_BYTES, SHARE_BYTES, SIGNING_KEY_BYTES } from './crypto.js';
import { LIMITS } from './limits.js';
import { type Handover, type Terms, termsDigest } from './membership.js';
import { approvalStatement, handoverStatement } from './statements.js';

/** Of a host, an application or a backend. */
export const NAME_BYTES = 255;

export const termsShape: Shape<Terms> = record({
  servers: array(
    record({
      address: record({ host: text(NAME_BYTES), port: uint(65_535) }),
      signingKey: fixed(SIGNING_KEY_BYTES),
      multiKey: fixed(MULTI_KEY_BYTES),
      possession: fixed(SHARE_BYTES),
    }),
    LIMITS.servers,
  ),
  ordering: text(NAME_BYTES),
  app: text(NAME_BYTES),
});

export const handoverShape: Shape<Handover> = record({
  next: termsShape,
  height: uint(),
  index: uint(),
  checkpoint: fixed(HASH_BYTES),
  certificate: certificateShape,
});

export interface ApprovedChange {
  readonly next: Terms;
  readonly approvals: Cosignatures;
}

/** No witness begins with it. */
const CHANGE_MARK = 0xff;
const changeBody = codec<ApprovedChange>(record({ next: termsShape, approvals: cosignaturesShape }));

/** What the ordering layer orders beside witnesses. */
export const changeFormat: Codec<ApprovedChange> = {
  encode: (change) => Buffer.concat([Buffer.of(CHANGE_MARK), changeBody.encode(change)]),
  decode: (bytes) => (bytes[0] === CHANGE_MARK ? changeBody.decode(bytes.subarray(1)) : undefined),
};

/** Whether a quorum of this epoch's operators approved it. A correct one has checked that the terms are sound. */
export function verifyChange(committee: Committee, { next, approvals }: ApprovedChange): boolean {
  const signed = approvalStatement(committee.epoch.id, termsDigest(next));
  return committee.verifyCosignatures(approvals, signed, committee.quorum);
}

/** Whether a quorum of this epoch's servers ended it so. */
export function verifyHandover(committee: Committee, handover: Handover): boolean {
  const signed = handoverStatement(committee.epoch.id, termsDigest(handover.next), handover);
  return committee.verify(handover.certificate, signed, committee.quorum);
}
