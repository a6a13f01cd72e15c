import { setImmediate } from 'node:timers/promises';
import type { Reader } from '../../nodes/reader.js';
import { receiptLineShape, receiptOfLine } from '../../nodes/receipt-line.js';
import { badInput, parseJson } from '../../nodes/text.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Membership } from '../../protocol/membership.js';
import { FALSE_RECEIPT, receiptJudge } from '../../protocol/receipt.js';
import { MAX_LINE_BYTES } from '../commands/verify.js';
import { replyJson, type Route } from '../http/route.js';
import type { Bodies } from './bodies.js';
import { Slots, whileConnected } from './waiting.js';

/** `GET /state`. It never answers from below `floor`, so that a caller reads its own writes. */
export function stateRoute(reader: Reader, floor: () => number, timeoutMs: number): Route {
  // A read of a height that may be far off has slots of its own, so that it keeps no other waiting.
  const [current, ahead] = [0, 1].map(() => new Slots(LIMITS.heldQueriesPerReader / 2));
  return async (query, response) => {
    // A header, since every parameter is the application's.
    const wanted = (response.req.headers['at-least'] as string | undefined) ?? '0';
    if (!/^\d{1,14}$/.test(wanted)) throw badInput("At-Least is a height, such as a receipt's.");
    const atLeast = Math.max(floor(), Number(wanted));
    const slots = atLeast > floor() ? ahead : current;
    const answer = await whileConnected(response.req, timeoutMs, (signal) =>
      slots.run(signal, () => reader.query(query, { atLeast, signal })),
    );
    replyJson(response, answer);
  };
}

/** `POST /verify`. `latest` gives the cluster as it is now known. */
export function verifyRoute(latest: () => Membership, bodies: Bodies, timeoutMs: number): Route {
  const slot = new Slots(1);
  let known = { membership: latest(), judge: receiptJudge(latest()) };
  async function faultOf(body: Buffer): Promise<string | undefined> {
    // Each check is a pairing on this thread, so other requests get a turn between two.
    await setImmediate();
    if (known.membership !== latest()) known = { membership: latest(), judge: receiptJudge(latest()) };
    const receipt = receiptOfLine(parseJson(new TextDecoder().decode(body), receiptLineShape, 'The receipt'));
    return receipt ? known.judge(receipt) : FALSE_RECEIPT;
  }
  return async (_, response) => {
    const fault = await bodies.read(response.req, 'A receipt', MAX_LINE_BYTES, (body) =>
      whileConnected(response.req, timeoutMs, (signal) => slot.run(signal, () => faultOf(body))),
    );
    const isTooNew = fault !== undefined && fault !== FALSE_RECEIPT;
    const reason = 'The receipt claims to follow a change of the cluster that this gateway has not seen.';
    replyJson(response, { valid: fault === undefined, ...(isTooNew && { reason }) });
  };
}
