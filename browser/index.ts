/** `chopchop/browser`. scripts/bundle-browser.js makes one file of it, with stand-ins for what only Node has. */
import { type Receipt, verifyReceipt as verify } from '../protocol/receipt.js';
import { type ClusterDescription, membershipOf } from './cluster.js';

export { formatReceipt, parseReceipt } from '../nodes/receipt-line.js';
export type { CallOptions, Client } from '../nodes/running-client.js';
export { ChopChopError } from '../protocol/errors.js';
export type { Receipt } from '../protocol/receipt.js';
export { isResultTooLarge } from '../protocol/results.js';
export { type BrowserOptions, connect } from './connect.js';

/** Whether every field of a receipt is true of this cluster. It needs no network. */
export function verifyReceipt(membership: ClusterDescription, receipt: Receipt): boolean {
  return verify(membershipOf(membership), receipt);
}
