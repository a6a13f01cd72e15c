import { randomBytes } from 'node:crypto';
import { EMPTY, hex } from '../protocol/bytes.js';
import { type Clock, systemClock } from '../protocol/clock.js';
import { MAX_UINT } from '../protocol/codec.js';
import { SEED_BYTES } from '../protocol/crypto.js';
import { ChopChopError } from '../protocol/errors.js';
import { committeeOf } from '../protocol/membership.js';
import type { LinkOptions, Refusal } from '../transport/ports.js';
import { socketTransport } from '../transport/socket-transport.js';
import type { NodeOptions } from './node.js';
import { ReaderLines } from './reading/canvass.js';
import { VouchedLog } from './reading/log.js';
import { decodeAnswer, encodeQuery, vouchedAnswer } from './reading/query.js';
import { badInput } from './text.js';
import { Obstacles, STATUS_HINT, vigilFor, type Watch } from './vigil.js';

/** What `openReader` takes. Only `membership` is needed. */
export type ReaderOptions = Pick<NodeOptions, 'membership' | 'transport' | 'log'> &
  Pick<LinkOptions, 'onRefused'>;

/** One delivered message. */
export interface Followed {
  readonly height: number;
  readonly client: number;
  readonly message: Uint8Array;
  /** Empty if there is none. */
  readonly result: Uint8Array;
  /** Give it to `follow` as `after`, to go on with the next message. */
  readonly cursor: string;
}

/** Reads on the word of f+1 servers, of which at least one is correct. It needs no identity. */
export interface Reader {
  /**
   * The application's answer from a state at `height` or later. That is at least `atLeast`, and at least what
   * this reader gave before. It waits until then, or until the signal aborts.
   */
  query<State = unknown>(
    parameters?: Readonly<Record<string, string>>,
    options?: { readonly atLeast?: number; readonly signal?: AbortSignal },
  ): Promise<{ height: number; state: State }>;
  /**
   * Every message after a cursor, or from the oldest kept height, until the signal aborts or the reader closes.
   * Throws `PRUNED` rather than leave a gap.
   */
  follow(options?: {
    readonly after?: string;
    readonly signal?: AbortSignal;
  }): AsyncIterableIterator<Followed>;
  close(): Promise<void>;
}

export async function launchReader(
  options: ReaderOptions,
  clock: Clock,
  seed: Buffer,
  watch?: Watch,
): Promise<Reader> {
  const { membership, transport = socketTransport() } = options;
  const committee = committeeOf(membership);
  const obstacles = new Obstacles(membership.servers.map(({ address }) => address));
  const onRefused = (refusal: Refusal): void => {
    obstacles.refused(refusal);
    options.onRefused?.(refusal);
  };
  const lines = new ReaderLines(committee, clock, await transport.links(seed, { membership, onRefused }));
  lines.onLinked((server) => obstacles.linked(server));
  const lackOfLinks = (): string | undefined => obstacles.forReader(committee.plurality);
  const cluster = hex(committee.clusterId.subarray(0, 4));
  let [queries, shownHeight] = [0, 0];

  function parseCursor(cursor: string): { height: number; index: number } {
    const [, of, height, index] = /^([0-9a-f]{8})-([1-9]\d{0,13})-(\d{1,9})$/.exec(cursor) ?? [];
    if (!of) throw badInput(`"${cursor}" is not a cursor. Give one that follow returned.`);
    if (of !== cluster) throw badInput('That cursor is from another cluster.');
    return { height: Number(height), index: Number(index) };
  }

  return {
    async query<State>(
      parameters = {},
      { atLeast = 0, signal }: { atLeast?: number; signal?: AbortSignal } = {},
    ) {
      if (!Number.isInteger(atLeast) || atLeast < 0 || atLeast > MAX_UINT)
        throw badInput(`${atLeast} is not a height.`);
      const question = {
        id: queries++,
        query: encodeQuery(parameters),
        floor: Math.max(atLeast, shownHeight),
      };
      const why = (): string =>
        lackOfLinks() ??
        `The servers may not ${question.floor > 0 ? `have reached height ${question.floor}` : 'be ready'}, or may disagree. ${STATUS_HINT}`;
      const endWatch = watch?.(() => question, why);
      const answer = await vouchedAnswer(lines, question, signal).finally(endWatch);
      if (!answer && lines.isClosed)
        throw new ChopChopError('STOPPED', 'The reader closed before it had an answer.');
      if (!answer) {
        const message = `Aborted before ${committee.plurality} servers gave the same answer at height ${question.floor} or later. ${why()}`;
        throw new ChopChopError('ABORTED', message, { cause: signal?.reason });
      }
      shownHeight = Math.max(shownHeight, answer.height);
      return { height: answer.height, state: decodeAnswer(answer) as State };
    },

    async *follow({ after, signal } = {}) {
      const next = after === undefined ? undefined : parseCursor(after);
      // A quiet log is no cause for a warning.
      const endWatch = watch?.(
        () => (lines.isClosed || signal?.aborted || !lackOfLinks() ? undefined : lines),
        () => lackOfLinks()!,
      );
      try {
        for await (const { batch, results } of new VouchedLog(lines, signal).from(next?.height)) {
          const { height, count, clients, offsets, bytes } = batch;
          for (let i = height === next?.height ? next.index : 0; i < count; i++) {
            if (lines.isClosed || signal?.aborted) return;
            // It names the next message, so a height that is read to its end need not be kept.
            const cursor = i + 1 < count ? `${cluster}-${height}-${i + 1}` : `${cluster}-${height + 1}-0`;
            shownHeight = Math.max(shownHeight, height);
            const message = bytes.subarray(offsets[i], offsets[i + 1]);
            yield { height, client: clients[i], message, result: results[i] ?? EMPTY, cursor };
          }
        }
      } finally {
        endWatch?.();
      }
    },

    close: () => lines.close(),
  };
}

/** Links to the servers as a guest. Close it when it is no longer needed. */
export function openReader(options: ReaderOptions): Promise<Reader> {
  return launchReader(options, systemClock, randomBytes(SEED_BYTES), vigilFor(options.log));
}
