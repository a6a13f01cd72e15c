import { type Environment, systemEnvironment } from '../actors/runtime/environment.js';
import { Chain } from '../protocol/chain.js';
import { MAX_UINT } from '../protocol/codec.js';
import type { Crypto } from '../protocol/crypto.js';
import { ChopChopError } from '../protocol/errors.js';
import { committeeOf } from '../protocol/membership.js';
import type { LinkOptions, Refusal } from '../transport/ports.js';
import { socketTransport } from '../transport/socket-transport.js';
import { followingLinks } from './changes/following-links.js';
import { type Following, withChain } from './following.js';
import { type NodeOptions } from './node.js';
import { ReaderLines } from './reading/canvass.js';
import { type Followed, messagesOf, parseCursor } from './reading/cursor.js';
import { type VouchedBatch, VouchedLog } from './reading/log.js';
import { type Answer, decodeAnswer, encodeQuery, vouchedAnswer } from './reading/query.js';
import { type Extent, unreadiness, vouchedExtent } from './reading/survey.js';
import { badInput } from './text.js';
import { Obstacles, STATUS_HINT, vigilFor, type Watch } from './vigil.js';

/** What `openReader` takes. Only `membership` is needed. */
export type ReaderOptions = Pick<NodeOptions, 'membership' | 'transport' | 'log'> &
  Pick<LinkOptions, 'onRefused'>;

export type { Followed };

/** Reads on the word of f+1 servers, of which at least one is correct. It needs no identity. */
export interface Reader extends Following {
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

/** What the HTTP gateway needs besides. */
export interface FullReader extends Reader {
  /** What `follow` reads, from a height on. */
  batches(first: number | undefined, signal?: AbortSignal): AsyncGenerator<VouchedBatch>;
  /** The heights that can be read now. It waits for f+1 servers, or until the signal aborts. */
  extent(signal: AbortSignal): Promise<Extent>;
  /** Why the servers cannot order a message now, if they say so or are silent. */
  unreadiness(needsListedBroker: boolean): Promise<string | undefined>;
}

export async function launchReader(
  options: ReaderOptions,
  { clock, randomBytes, crypto }: Pick<Environment, 'clock' | 'randomBytes'> & { crypto?: Crypto },
  watch?: Watch,
): Promise<FullReader> {
  const { transport = socketTransport() } = options;
  const chain = new Chain(options.membership, (next) => committeeOf(next, crypto));
  const newObstacles = (): Obstacles => new Obstacles(chain.membership.servers.map(({ address }) => address));
  let obstacles = newObstacles();
  const onRefused = (refusal: Refusal): void => {
    obstacles.refused(refusal);
    options.onRefused?.(refusal);
  };
  const links = await followingLinks(chain, { transport, clock, randomBytes }, { onRefused });
  let lines = new ReaderLines(chain.committee, clock, links);
  let closing: Promise<void> | undefined;
  // What the old servers have said so far is dropped, and each call goes on with the new ones.
  chain.changes$.subscribe(() => {
    lines.close();
    [lines, obstacles] = [new ReaderLines(chain.committee, clock, links), newObstacles()];
  });
  links.connected$.subscribe((server) => obstacles.linked(server));
  const lackOfLinks = (): string | undefined => obstacles.forReader(chain.committee.plurality);
  const { clusterId } = chain.committee;
  let [queries, shownHeight] = [0, 0];

  async function* vouchedBatches(
    first: number | undefined,
    signal?: AbortSignal,
  ): AsyncGenerator<VouchedBatch> {
    for (let next = first; !closing && !signal?.aborted;) {
      for await (const vouched of new VouchedLog(lines, signal).from(next)) {
        next = vouched.batch.height + 1;
        shownHeight = Math.max(shownHeight, vouched.batch.height);
        yield vouched;
      }
    }
  }

  const calls: Omit<FullReader, keyof Following> = {
    batches: vouchedBatches,
    unreadiness: async (needsListedBroker) => {
      const cause = await unreadiness(lines, needsListedBroker);
      return cause && (lackOfLinks() ?? `${cause} ${STATUS_HINT}`);
    },

    async extent(signal) {
      while (!closing && !signal.aborted) {
        const extent = await vouchedExtent(lines, signal);
        if (extent) return { ...extent, height: Math.max(extent.height, shownHeight) };
      }
      const silence = `Fewer than ${chain.committee.plurality} servers answer. ${STATUS_HINT}`;
      throw new ChopChopError('UNAVAILABLE', lackOfLinks() ?? silence);
    },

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
      let answer: Answer | undefined;
      try {
        while (!answer && !closing && !signal?.aborted) answer = await vouchedAnswer(lines, question, signal);
      } finally {
        endWatch?.();
      }
      if (!answer && closing)
        throw new ChopChopError('STOPPED', 'The reader closed before it had an answer.');
      if (!answer) {
        const message = `Aborted before ${chain.committee.plurality} servers gave the same answer at height ${question.floor} or later. ${why()}`;
        throw new ChopChopError('ABORTED', message, { cause: signal?.reason });
      }
      shownHeight = Math.max(shownHeight, answer.height);
      return { height: answer.height, state: decodeAnswer(answer) as State };
    },

    async *follow({ after, signal } = {}) {
      const next = after === undefined ? undefined : parseCursor(after, clusterId);
      // A quiet log is no cause for a warning.
      const endWatch = watch?.(
        () => (closing || signal?.aborted || !lackOfLinks() ? undefined : lines),
        () => lackOfLinks()!,
      );
      try {
        for await (const vouched of vouchedBatches(next?.height, signal)) {
          for (const followed of messagesOf(vouched, clusterId, next)) {
            if (closing || signal?.aborted) return;
            yield followed;
          }
        }
      } finally {
        endWatch?.();
      }
    },

    close() {
      lines.close();
      return (closing ??= links.close());
    },
  };
  return withChain(calls, chain);
}

/** Links to the servers as a guest. Close it when it is no longer needed. */
export function openReader(options: ReaderOptions): Promise<Reader> {
  return launchReader(options, systemEnvironment(), vigilFor(options.log));
}
