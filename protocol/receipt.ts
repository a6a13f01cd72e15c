import { asBuffer } from './bytes.js';
import { bool, codec, type Infer, MAX_UINT, record, uint } from './codec.js';
import type { Committee } from './committee.js';
import { deliveryProofShape, verifyDelivery, verifyOutcome } from './completion.js';
import { type Entry, isWellFormed, packEntry, unpackEntry } from './entry.js';
import { LIMITS } from './limits.js';
import type { Crypto } from './crypto.js';
import { membershipAt } from './lineage.js';
import { committeeOf, lineageOf, type Membership } from './membership.js';
import { type OutcomeProof, outcomeProofShape } from './outcomes.js';
import { cellHolds, packResults, unpackResults } from './results.js';

/** Shows that a client's burst of messages was delivered, at `height` or, if it was sent twice, before. */
export interface Receipt {
  readonly client: number;
  readonly height: number;
  readonly messages: readonly Uint8Array[];
  readonly proof: Uint8Array;
  /** The same in all receipts for one delivery, and in no other of this cluster. Version 1 receipts have none. */
  readonly delivery?: string;
  /** One for each message, if the application gives any. */
  readonly results?: readonly Uint8Array[];
  /** Present if the burst had been delivered before this height. */
  readonly repeat?: true;
}

const v1ProofFormat = codec(record({ version: uint(), parity: bool, delivery: deliveryProofShape }));
const outcomeFields = { version: uint(), parity: bool, outcome: outcomeProofShape };
/** For the first epoch. */
const v2ProofFormat = codec(record(outcomeFields));
const v3ProofFormat = codec(record({ ...outcomeFields, epoch: uint(LIMITS.changes) }));

type Proof = Infer<typeof v1ProofFormat | typeof v2ProofFormat> & { readonly epoch: number };

function decodeProof(proof: unknown): Proof | undefined {
  if (!(proof instanceof Uint8Array)) return undefined;
  const bytes = asBuffer(proof);
  const [v1, v2, v3] = [
    v1ProofFormat.decode(bytes),
    v2ProofFormat.decode(bytes),
    v3ProofFormat.decode(bytes),
  ];
  if (v3?.version === 3 && v3.epoch > 0) return v3;
  const first = v2?.version === 2 ? v2 : v1?.version === 1 ? v1 : undefined;
  return first && { ...first, epoch: 0 };
}

function encodeProof(parity: boolean, outcome: OutcomeProof, epoch: number): Buffer {
  return epoch === 0
    ? v2ProofFormat.encode({ version: 2, parity, outcome })
    : v3ProofFormat.encode({ version: 3, parity, outcome, epoch });
}

/** A client delivers at most one entry under a sequence number. */
function deliveryId(client: number, { run }: OutcomeProof): string {
  return `${client}:${run.sequence}`;
}

export function isDelivered({ run }: OutcomeProof): boolean {
  return run.fate === 'delivered' || run.fate === 'repeat';
}

/** For a verified proof of a delivery, with the packed results that it vouches for. */
export function makeReceipt(
  client: number,
  height: number,
  entry: Entry,
  outcome: OutcomeProof,
  packed?: Buffer,
  epoch = 0,
): Receipt {
  const messages = unpackEntry(entry);
  return {
    client,
    height,
    messages,
    proof: encodeProof(entry.parity, outcome, epoch),
    delivery: deliveryId(client, outcome),
    ...(packed && { results: unpackResults(packed, messages.length) }),
    ...(outcome.run.fate === 'repeat' && { repeat: true }),
  };
}

function areBytes(list: unknown): list is Uint8Array[] {
  return Array.isArray(list) && [...list].every((bytes) => bytes instanceof Uint8Array);
}

function areResults(cell: Buffer, results: unknown, count: number): boolean {
  if (!areBytes(results) || results.length !== count) return false;
  return (
    results.every(({ length }) => length <= LIMITS.resultBytes) &&
    cellHolds(cell, packResults(results.map(asBuffer)))
  );
}

function isWithin(value: number, max: number): boolean {
  return Number.isInteger(value) && value >= 0 && value <= max;
}

/** For the committee of the epoch that the receipt's height lies in. */
export function checkReceipt(committee: Committee, receipt: Receipt): boolean {
  // Callers hand in whatever they were sent, so the types are checked too.
  const { client, height, messages, proof, delivery, results, repeat } = receipt ?? {};
  if (!isWithin(client, LIMITS.clients - 1) || !isWithin(height, MAX_UINT)) return false;
  const decoded = decodeProof(proof);
  if (!areBytes(messages) || decoded?.epoch !== committee.epoch.number) return false;
  const claim = { id: client, height, entry: packEntry(decoded.parity, messages) };
  if (!isWellFormed(claim.entry)) return false;
  if (!('outcome' in decoded)) {
    const claimsMore = [delivery, results, repeat].some((field) => field !== undefined);
    return !claimsMore && verifyDelivery(committee, { ...claim, proof: decoded.delivery })?.refused === false;
  }

  // The later fields may be left out, since version 1 programs store only the first four.
  const { outcome } = decoded;
  const verdict = verifyOutcome(committee, { ...claim, proof: outcome });
  if (!verdict || !isDelivered(outcome)) return false;
  if (delivery !== undefined && delivery !== deliveryId(client, outcome)) return false;
  if (repeat !== undefined && repeat !== (outcome.run.fate === 'repeat')) return false;
  return results === undefined || areResults(verdict.cell, results, messages.length);
}

export const FALSE_RECEIPT = 'this receipt is false: it was altered, or comes from another cluster.';

/** Returns a function that says why a receipt does not verify, and nothing if it does. */
export function receiptJudge(
  membership: Membership,
  crypto?: Crypto,
): (receipt: Receipt) => string | undefined {
  const { handovers } = lineageOf(membership);
  const committees: Committee[] = [];
  return (receipt) => {
    // The height picks the committee, so retired keys can vouch for nothing after their last.
    const epoch = handovers.filter(({ height }) => height < receipt?.height).length;
    committees[epoch] ??= committeeOf(membershipAt(membership, epoch), crypto);
    if (checkReceipt(committees[epoch], receipt)) return undefined;
    return (decodeProof(receipt?.proof)?.epoch ?? 0) > handovers.length
      ? 'this receipt says that the cluster has changed since the cluster file was written. Update the file with `chopchop change update`, and verify again.'
      : FALSE_RECEIPT;
  };
}

/** Why `verifyReceipt` refuses a receipt: it is false, or the membership is too old to tell. Undefined if it is true. */
export function explainReceipt(membership: Membership, receipt: Receipt): string | undefined {
  return receiptJudge(membership)(receipt);
}

/** Whether every field of a receipt is true of this cluster. It needs no network. */
export function verifyReceipt(membership: Membership, receipt: Receipt): boolean {
  return explainReceipt(membership, receipt) === undefined;
}
