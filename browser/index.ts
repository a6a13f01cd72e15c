/** `chopchop/browser`. scripts/bundle-browser.js makes one file of it, with stand-ins for what only Node has. */
import { formatReceipt as format, parseReceipt as parse } from '../nodes/receipt-line.js';
import { verifyReceipt as verify } from '../protocol/receipt.js';
import { isResultTooLarge as isMarker } from '../protocol/results.js';
import { membershipOf } from './cluster.js';
import type { BrowserReceipt, ClusterDescription } from './types.js';

export { ChopChopError } from '../protocol/errors.js';
export { connect } from './connect.js';
export type {
  BrowserCallOptions as CallOptions,
  BrowserClient as Client,
  BrowserOptions,
  BrowserReceipt as Receipt,
} from './types.js';

// Each of these has its type spelt out, since the declarations of its own module need Node's.

/** One line of JSON, which `chopchop verify` takes. Bytes that are not the UTF-8 asked for turn it to base64. */
export const formatReceipt: (receipt: BrowserReceipt, encoding?: 'utf8' | 'hex' | 'base64') => string =
  format;

/** Reads what `formatReceipt` wrote. That checks only the form: `verifyReceipt` says whether it is true. */
export const parseReceipt: (line: string) => BrowserReceipt = parse;

/** Whether a result is the marker that stands in for one over its limit. The message itself took effect. */
export const isResultTooLarge: (result: Uint8Array) => boolean = isMarker;

/** Whether every field of a receipt is true of this cluster. It needs no network. */
export function verifyReceipt(membership: ClusterDescription, receipt: BrowserReceipt): boolean {
  return verify(membershipOf(membership), receipt);
}
