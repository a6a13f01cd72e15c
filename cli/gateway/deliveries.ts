import type { IncomingMessage } from 'node:http';
import { prunedError } from '../../actors/server/state/history.js';
import type { Encoding } from '../../nodes/encodings.js';
import type { FullReader } from '../../nodes/reader.js';
import { type Followed, messagesOf, parseCursor, type Place } from '../../nodes/reading/cursor.js';
import { printableEncoding } from '../../nodes/receipt-line.js';
import { badInput } from '../../nodes/text.js';
import { asBuffer } from '../../protocol/bytes.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { PIECE_BYTES } from '../encoding.js';
import type { Query, Route } from '../http/route.js';
import { LINES, parseStreamQuery, writePaced } from '../http/stream.js';
import { whileConnected } from './waiting.js';

const EVENTS = 'text/event-stream';
/** Proxies close a stream that is silent for long. */
const HEARTBEAT_MS = 15_000;
const EVENTS_PATIENCE_MS = 2000;

/** What a request for the stream asks for. Without `first`, it starts at the oldest kept height. */
export function parseStreamRequest(
  { after, ...query }: Query,
  headers: IncomingMessage['headers'],
  clusterId: Buffer,
): { first?: Place; follow: boolean; encoding: Encoding; asEvents: boolean } {
  const { from, follow, encoding } = parseStreamQuery(query);
  if (after !== undefined && from !== undefined)
    throw badInput('Give either from=HEIGHT or after=CURSOR, not both.');
  // An EventSource comes back with its first URL, so the header wins.
  const cursor = (headers['last-event-id'] as string | undefined) || after;
  const first =
    cursor !== undefined ? parseCursor(cursor, clusterId) : from ? { height: from, index: 0 } : undefined;
  return { first, follow, encoding, asEvents: headers.accept?.toLowerCase().includes(EVENTS) ?? false };
}

function lineOf({ height, client, message, result, cursor }: Followed, wanted: Encoding): string {
  const encoding = printableEncoding(wanted, [message, result]);
  const spell = (bytes: Uint8Array): string => asBuffer(bytes).toString(encoding);
  return JSON.stringify({ height, client, encoding, message: spell(message), result: spell(result), cursor });
}

/** `GET /deliveries`, fetched at the reader's pace. One that does not follow ends at `floor` or above. */
export function deliveriesRoute(reader: FullReader, floor: () => number, timeoutMs: number): Route {
  const clusterId = clusterIdOf(reader.membership);
  return async (query, response) => {
    const { req: request } = response;
    const { first, follow, encoding, asEvents } = parseStreamRequest(query, request.headers, clusterId);
    // An EventSource never comes back after a refusal, so its stream opens even while the servers are down.
    const extent = await (asEvents && follow
      ? whileConnected(request, Math.min(timeoutMs, EVENTS_PATIENCE_MS), reader.extent).catch(() => undefined)
      : whileConnected(request, timeoutMs, reader.extent));
    if (first && extent && first.height < extent.oldestHeight)
      throw prunedError(first.height, extent.oldestHeight);
    const last = follow ? Infinity : Math.max(extent!.height, floor());

    async function stream(closed: AbortSignal): Promise<void> {
      if ((first?.height ?? Math.max(1, extent?.oldestHeight ?? 1)) > last) return;
      for await (const vouched of reader.batches(first?.height, closed)) {
        let piece = '';
        for (const followed of messagesOf(vouched, clusterId, first)) {
          const line = lineOf(followed, encoding);
          piece += asEvents ? `id: ${followed.cursor}\ndata: ${line}\n\n` : `${line}\n`;
          if (piece.length < PIECE_BYTES) continue;
          await writePaced(response, piece, closed);
          piece = '';
        }
        if (piece) await writePaced(response, piece, closed);
        if (vouched.batch.height >= last) return;
      }
      // The gateway is stopping, and a stream that is cut off tells its reader to ask again.
      response.destroy();
    }

    // A quiet log is no idle connection.
    request.socket.setTimeout(0);
    response.writeHead(200, { 'content-type': asEvents ? `${EVENTS}; charset=utf-8` : LINES }).flushHeaders();
    const beat = (): unknown => response.writableNeedDrain || response.write(':\n\n');
    const heartbeat = asEvents ? setInterval(beat, HEARTBEAT_MS) : undefined;
    await whileConnected(request, undefined, stream).finally(() => clearInterval(heartbeat));
    response.end();
  };
}
