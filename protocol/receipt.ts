import { asBuffer } from './bytes.js';
import { bool, codec, type Infer, MAX_UINT, record, uint } from './codec.js';
import type { Committee } from './committee.js';
import { deliveryProofShape, verifyDelivery, verifyOutcome } from './completion.js';
import { type Entry, isWellFormed, packEntry, unpackEntry } from './entry.js';
import { LIMITS } from './limits.js';
import { committeeOf, type Membership } from './membership.js';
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
const proofFormat = codec(record({ version: uint(), parity: bool, outcome: outcomeProofShape }));
const VERSION = 2;

function decodeProof(bytes: Buffer): Infer<typeof proofFormat | typeof v1ProofFormat> | undefined {
  const [current, v1] = [proofFormat.decode(bytes), v1ProofFormat.decode(bytes)];
  return current?.version === VERSION ? current : v1?.version === 1 ? v1 : undefined;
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
): Receipt {
  const messages = unpackEntry(entry);
  return {
    client,
    height,
    messages,
    proof: proofFormat.encode({ version: VERSION, parity: entry.parity, outcome }),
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

export function checkReceipt(committee: Committee, receipt: Receipt): boolean {
  // Callers hand in whatever they were sent, so the types are checked too.
  const { client, height, messages, proof, delivery, results, repeat } = receipt ?? {};
  if (!isWithin(client, LIMITS.clients - 1) || !isWithin(height, MAX_UINT)) return false;
  if (!areBytes(messages) || !(proof instanceof Uint8Array)) return false;
  const decoded = decodeProof(asBuffer(proof));
  if (!decoded) return false;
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

/** Whether every field of a receipt is true of this cluster. It needs no network. */
export function verifyReceipt(membership: Membership, receipt: Receipt): boolean {
  return checkReceipt(committeeOf(membership), receipt);
}
