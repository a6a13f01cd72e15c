import type { BatchContext } from '../actors/server/support/application.js';
import type { DeliveredBatch } from '../protocol/delivered-batch.js';

/** By code. The order is part of the results' format: add new ones at the end. */
const OUTCOMES = [
  'ok',
  'malformed',
  'no-such-recipient',
  'insufficient-funds',
  'no-such-token',
  'own-token',
  'not-the-owner',
  'no-bid',
  'bid-too-low',
  'off-the-board',
] as const;

/** What became of an operation of Payments, Auction or Pixel war: `ok`, or why it was refused. */
export type OperationOutcome = (typeof OUTCOMES)[number];

export const CODE = Object.fromEntries(OUTCOMES.map((outcome, code) => [outcome, code])) as Record<
  OperationOutcome,
  number
>;

/** Reads a result of one of the three applications. Undefined for any other bytes. */
export function outcomeOf(result: Uint8Array | undefined): OperationOutcome | undefined {
  return result?.length === 1 ? OUTCOMES[result[0]] : undefined;
}

/** A program may call `apply` itself, with no context; the codes then go nowhere. */
export function codesOf({ count }: DeliveredBatch, context: BatchContext | undefined): Uint8Array {
  return context?.codes() ?? new Uint8Array(count);
}
