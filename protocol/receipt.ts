import { asBuffer } from './bytes.js';
import { bool, codec, MAX_UINT, record, uint } from './codec.js';
import type { Committee } from './committee.js';
import { type DeliveryProof, deliveryProofShape, verifyDelivery } from './completion.js';
import { type Entry, isWellFormed, packEntry, unpackEntry } from './entry.js';
import { LIMITS } from './limits.js';
import { committeeOf, type Membership } from './membership.js';

/** Shows that a client's burst of messages was delivered, at `height` or, if it was sent twice, before. */
export interface Receipt {
  readonly client: number;
  readonly height: number;
  readonly messages: readonly Uint8Array[];
  readonly proof: Uint8Array;
}

const VERSION = 1;
const receiptProofFormat = codec(record({ version: uint(), parity: bool, delivery: deliveryProofShape }));

export function makeReceipt(client: number, height: number, entry: Entry, delivery: DeliveryProof): Receipt {
  const proof = receiptProofFormat.encode({ version: VERSION, parity: entry.parity, delivery });
  return { client, height, messages: unpackEntry(entry), proof };
}

function isWithin(value: number, max: number): boolean {
  return Number.isInteger(value) && value >= 0 && value <= max;
}

export function checkReceipt(committee: Committee, receipt: Receipt): boolean {
  // Callers hand in whatever they were sent, so the types are checked too.
  const { client, height, messages, proof } = receipt ?? {};
  if (!isWithin(client, LIMITS.clients - 1) || !isWithin(height, MAX_UINT)) return false;
  if (!Array.isArray(messages) || ![proof, ...messages].every((bytes) => bytes instanceof Uint8Array))
    return false;
  const decoded = receiptProofFormat.decode(asBuffer(proof));
  if (decoded?.version !== VERSION) return false;
  const entry = packEntry(decoded.parity, messages);
  if (!isWellFormed(entry)) return false;
  return verifyDelivery(committee, { id: client, entry, height, proof: decoded.delivery })?.refused === false;
}

/** Whether every field of a receipt is true of this cluster. It needs no network. */
export function verifyReceipt(membership: Membership, receipt: Receipt): boolean {
  return checkReceipt(committeeOf(membership), receipt);
}
