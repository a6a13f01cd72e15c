import { type Encoding, ENCODINGS } from '../../nodes/encodings.js';
import { receiptJson } from '../../nodes/receipt-line.js';
import { badInput } from '../../nodes/text.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Metrics } from '../../protocol/observability.js';
import type { Receipt } from '../../protocol/receipt.js';
import type { Route } from '../http/route.js';
import type { Bodies } from './bodies.js';
import type { Dispatcher } from './dispatcher.js';
import { parseKey } from './keys.js';

interface Spelling {
  /** The JSON, without its last brace. */
  readonly head: Buffer;
  readonly results: readonly string[] | undefined;
}

/** All callers of a burst are sent the same bytes, but for the last few. */
const spellings = new WeakMap<Receipt, Partial<Record<Encoding, Spelling>>>();

function spell(receipt: Receipt, encoding: Encoding): Spelling {
  const known = spellings.get(receipt) ?? {};
  if (known[encoding]) return known[encoding];
  const json: { results?: string[] } = receiptJson(receipt, encoding);
  spellings.set(receipt, known);
  return (known[encoding] = { head: Buffer.from(JSON.stringify(json).slice(0, -1)), results: json.results });
}

/** `POST /broadcast`. The body is the message as it is, whatever type it claims. */
export function broadcastRoute(dispatcher: Dispatcher, bodies: Bodies, metrics: Metrics): Route {
  return async ({ encoding: wanted = 'utf8', ...unknown }, response) => {
    const { req: request } = response;
    const encoding = ENCODINGS.find((name) => name === wanted);
    if (!encoding || Object.keys(unknown).length > 0)
      throw badInput(
        'The message is the body. The only parameter is encoding=utf8|hex|base64, for the answer.',
      );
    const header = request.headers['idempotency-key'] as string | undefined;
    const key = header === undefined ? undefined : parseKey(header);
    const { receipt, index, isRepeat } = await bodies.read(
      request,
      'A message',
      LIMITS.messageBytes,
      (message) => dispatcher.submit(message, key, () => !request.socket.writable),
    );

    if (isRepeat) metrics.count('gateway_repeats');
    const { head, results } = spell(receipt, encoding);
    const tail = `,"index":${index},"result":${JSON.stringify(results?.[index] ?? '')}}\n`;
    response.writeHead(200, {
      'content-type': 'application/json; charset=utf-8',
      'content-length': head.length + Buffer.byteLength(tail),
      ...(isRepeat && { 'idempotent-replayed': 'true' }),
    });
    response.write(head);
    response.end(tail);
  };
}
