import { z } from 'zod';
import { asError, ChopChopError } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerContext } from './context.js';
import type { LoggedBatch } from './history.js';
import type { Ledger } from './ledger.js';

const PAGE_BYTES = 512 * 1024;

const queryShape = z.record(z.string(), z.string());

export interface ServerStatus {
  readonly height: number;
  /** A running hash of the deliveries up to `height`. */
  readonly digest: Buffer;
  readonly oldestHeight: number;
  readonly clients: number;
  readonly view: number;
  readonly leader: number;
}

export function statusOf({ ledger, history, ordering }: ServerContext): ServerStatus {
  const { view, leader } = ordering.status();
  const { height, digest, directory } = ledger;
  return { height, digest, oldestHeight: history.extent.oldestHeight, clients: directory.size, view, leader };
}

export function queryApplication(
  { application }: Ledger,
  parameters: Readonly<Record<string, string>>,
): unknown {
  if (!application.query)
    throw new ChopChopError('BAD_INPUT', "This cluster's application has no state to read.");
  return application.query(parameters);
}

/** Answers readers. */
export function reporter(
  context: ServerContext,
): Behaviour<FromPeer<'askStatus' | 'askLog' | 'askState'>, Send> {
  const { ledger, history } = context;
  return {
    name: 'reporter',
    start(self) {
      return {
        askStatus: ({ from }) => self.emit(send(from, { type: 'status', ...statusOf(context) })),
        askLog({ from, height }) {
          const [{ oldestHeight }, newestHeight] = [history.extent, history.durableHeight];
          const last =
            height < oldestHeight ? -1 : Math.min(newestHeight, height + LIMITS.logPageBatches - 1);
          const batches: LoggedBatch[] = [];
          let bytes = 0;
          for (let next = height; next <= last && bytes < PAGE_BYTES; next++) {
            const batch = history.read(next);
            batches.push(batch);
            bytes += batch.bytes.length + batch.skipped.length;
          }
          self.emit(send(from, { type: 'log', height, oldestHeight, newestHeight, batches }));
        },
        askState({ from, query }) {
          let [failed, answer] = [false, ''];
          try {
            answer = JSON.stringify(
              queryApplication(ledger, queryShape.parse(JSON.parse(query.toString()))) ?? null,
            );
            if (Buffer.byteLength(answer) > LIMITS.batchBytes)
              throw new Error('The answer is too large; ask for less.');
          } catch (error) {
            [failed, answer] = [true, JSON.stringify(asError(error).message.slice(0, LIMITS.queryBytes))];
          }
          const bytes = Buffer.from(answer);
          self.emit(send(from, { type: 'state', height: ledger.height, failed, answer: bytes }));
        },
      };
    },
  };
}
