import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { prunedError } from '../../actors/server/state/history.js';
import { ENCODINGS } from '../../nodes/encodings.js';
import type { Server } from '../../nodes/server.js';
import { badInput } from '../../nodes/text.js';
import { ChopChopError } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import { logLines } from '../encoding.js';
import type { Route } from './route.js';

/** A reader that takes nothing for this long loses its place among the streams. */
const STALL_MS = 60_000;

/** The lines of `chopchop log --follow`, read from disk at the reader's pace. */
export function deliveriesRoute(server: Server): Route {
  let streams = 0;
  return async (query, response) => {
    const { height, oldestHeight } = server.status();
    const { from = `${oldestHeight}`, follow = 'true', encoding: wanted = 'utf8', ...unknown } = query;
    const encoding = ENCODINGS.find((name) => name === wanted);
    if (
      !/^\d{1,14}$/.test(from) ||
      !encoding ||
      !['true', 'false'].includes(follow) ||
      Object.keys(unknown).length > 0
    ) {
      throw badInput('Use from=HEIGHT, follow=true|false and encoding=utf8|hex|base64.');
    }
    const [first, last] = [Math.max(1, Number(from)), follow === 'true' ? Infinity : height];
    if (first < oldestHeight) throw prunedError(first, oldestHeight);
    if (streams >= LIMITS.httpStreams)
      throw new ChopChopError('LIMIT', `There are ${streams} streams already. Try later.`);

    const closed = new AbortController();
    streams++;
    response.once('close', () => (streams--, closed.abort()));
    response.writeHead(200, { 'content-type': 'application/x-ndjson; charset=utf-8' }).flushHeaders();
    for await (const batch of first <= last ? server.deliveries(first, closed.signal) : []) {
      for (const lines of logLines(batch, encoding)) {
        if (response.write(`${lines}\n`)) {
          // Formatting a large batch must not hold up the server.
          await setImmediate();
          continue;
        }
        const stall = setTimeout(() => response.destroy(), STALL_MS);
        await once(response, 'drain', { signal: closed.signal }).finally(() => clearTimeout(stall));
      }
      if (batch.height >= last) break;
    }
    response.end();
  };
}
