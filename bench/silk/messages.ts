/** What silk says. The sender dials every receiver, and so does every other receiver. */
import { setTimeout } from 'node:timers/promises';
import { array, bytes, fixed, type Infer, record, text, uint, union } from '../../protocol/codec.js';
import type { Address } from '../../protocol/membership.js';
import type { Report } from '../measure.js';
import { dial, type Dialect, type SecretLink } from '../secret-link.js';
import { MOST } from './manifest.js';

/** The bound of `--to`. */
export const MOST_RECEIVERS = 256;
const MOST_CONNECTIONS = 16;
/** The length of the random name that each start of a sender gives its transfer. */
export const RUN_BYTES = 16;
/** How many chunks a receiver may have asked for on one connection. */
export const WINDOW_CHUNKS = 4;
const [FIRST_REDIAL_MS, LAST_REDIAL_MS] = [100, 1000];

const [run, receiver, chunk] = [fixed(RUN_BYTES), uint(MOST_RECEIVERS - 1), uint(MOST.chunks - 1)];
const format = union({
  // From the sender.
  job: {
    run,
    you: receiver,
    receivers: array(record({ host: text(1024), port: uint(65_535) }), MOST_RECEIVERS),
    connections: uint(MOST_CONNECTIONS),
    manifest: bytes(MOST.manifestBytes),
  },
  end: {},
  // To the sender.
  /** The receiver is looking at what its folder holds. */
  accepted: {},
  busy: {},
  failed: { reason: text(65_536) },
  /** The receivers that this one gets nothing from. */
  cutOff: { from: array(receiver, MOST_RECEIVERS) },
  done: {},
  // From a receiver that fetches.
  watch: { run, you: receiver },
  want: { chunk },
  // To the sender and to watchers: first all that is held, then each new chunk.
  have: { chunks: array(chunk, MOST.chunks) },
  chunk: { chunk, bytes: bytes(MOST.chunkBytes) },
});

/** Any of silk's messages. */
export type SilkMessage = Infer<typeof format>;
/** All that a receiver is told of a transfer. */
export type Job = Extract<SilkMessage, { type: 'job' }>;
/** One of silk's connections. */
export type Link = SecretLink<SilkMessage>;

/** The language of those connections. */
export const SILK: Dialect<SilkMessage> = {
  name: 'silk/1',
  format,
  maxMessageBytes: MOST.manifestBytes + 2 ** 20,
  silentSeconds: 15,
};

/** What both ends take. */
export interface SilkOptions {
  readonly secret: Buffer;
  /** How long the sender waits for a receiver that is away, and a complete receiver for the sender. */
  readonly timeoutMs?: number;
  readonly report?: Report;
  /** Makes a display for a count that rises to `total`. */
  readonly progress?: (label: string, total: number) => (done: number) => void;
  readonly signal?: AbortSignal;
}

/** The default of `timeoutMs`. */
export const TIMEOUT_MS = 60_000;

/** Such as "1 file" and "2 files". */
export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** Shows a share, from 0 to 1, as a percentage whenever that changes. */
export function percentage(label: string, { progress }: SilkOptions): (share: number) => void {
  const show = progress?.(label, 100);
  let shown: number;
  return (share) => {
    const percent = Math.floor(100 * share);
    if (percent !== shown) show?.((shown = percent));
  };
}

/**
 * Keeps several connections to a receiver until `signal` aborts. They end together and are dialled again, so `use`
 * gets each new set, and returns what to do when that is lost. All but chunks goes over the first.
 */
export async function keepLinked(
  { address, secret, connections }: { address: Address; secret: Buffer; connections: number },
  signal: AbortSignal,
  use: (links: readonly Link[]) => (why: string) => void,
): Promise<void> {
  for (let waitMs = FIRST_REDIAL_MS; !signal.aborted; waitMs = Math.min(LAST_REDIAL_MS, 1.5 * waitMs)) {
    const links = Array.from({ length: connections }, () => dial(address, secret, SILK));
    const close = (): void => links.forEach((link) => link.close());
    signal.addEventListener('abort', close);
    const lose = use(links);
    const why = await Promise.race(links.map((link) => link.closed));
    signal.removeEventListener('abort', close);
    close();
    if (!signal.aborted) lose(why);
    await setTimeout(waitMs, undefined, { signal }).catch(() => {});
  }
}
