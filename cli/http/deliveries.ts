import { prunedError } from '../../actors/server/state/history.js';
import type { Server } from '../../nodes/server.js';
import { ChopChopError } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import { logLines } from '../encoding.js';
import type { Route } from './route.js';
import { LINES, parseStreamQuery, writePaced } from './stream.js';

/** The lines of `chopchop log --follow`, read from disk at the reader's pace. */
export function deliveriesRoute(server: Server): Route {
  let streams = 0;
  return async (query, response) => {
    const { height, oldestHeight } = server.status();
    const { from: first = Math.max(1, oldestHeight), follow, encoding } = parseStreamQuery(query);
    const last = follow ? Infinity : height;
    if (first < oldestHeight) throw prunedError(first, oldestHeight);
    if (streams >= LIMITS.httpStreams)
      throw new ChopChopError('LIMIT', `There are ${streams} streams already. Try later.`);

    const closed = new AbortController();
    streams++;
    response.once('close', () => (streams--, closed.abort()));
    response.writeHead(200, { 'content-type': LINES }).flushHeaders();
    for await (const batch of first <= last ? server.deliveries(first, closed.signal) : []) {
      for (const lines of logLines(batch, encoding)) await writePaced(response, `${lines}\n`, closed.signal);
      if (batch.height >= last) break;
    }
    response.end();
  };
}
