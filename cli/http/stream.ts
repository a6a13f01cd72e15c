/** What a server's stream of deliveries and a gateway's have in common. */
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import { type Encoding, ENCODINGS } from '../../nodes/encodings.js';
import { badInput } from '../../nodes/text.js';
import type { Query } from './route.js';

/** A reader that takes nothing for this long loses its place among the streams. */
const STALL_MS = 60_000;

/** The type of a stream of JSON lines. */
export const LINES = 'application/x-ndjson; charset=utf-8';

/** The parameters of `/deliveries`. Without `from`, it starts at the oldest kept height. */
export function parseStreamQuery(query: Query): { from?: number; follow: boolean; encoding: Encoding } {
  const { from, follow = 'true', encoding: wanted = 'utf8', ...unknown } = query;
  const encoding = ENCODINGS.find((name) => name === wanted);
  if (
    (from !== undefined && !/^\d{1,14}$/.test(from)) ||
    !encoding ||
    !['true', 'false'].includes(follow) ||
    Object.keys(unknown).length > 0
  ) {
    throw badInput('Use from=HEIGHT, follow=true|false and encoding=utf8|hex|base64.');
  }
  return {
    from: from === undefined ? undefined : Math.max(1, Number(from)),
    follow: follow === 'true',
    encoding,
  };
}

/** Resolves once the reader has room for more. Rejects if `closed` aborts first. */
export async function writePaced(response: ServerResponse, text: string, closed: AbortSignal): Promise<void> {
  // Formatting a large batch must not hold up the node.
  if (response.write(text)) return setImmediate();
  const stall = setTimeout(() => response.destroy(), STALL_MS);
  await once(response, 'drain', { signal: closed }).finally(() => clearTimeout(stall));
}
