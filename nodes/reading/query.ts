import { hash, hex } from '../../protocol/bytes.js';
import { ChopChopError } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import { badInput } from '../text.js';
import type { ReaderLines } from './canvass.js';
import { Canvass } from './canvass.js';

const [FIRST_ROUND_MS, LONGEST_ROUND_MS] = [250, 1000];
/** Once f+1 agree, the others get as long again and this much, in case they have something newer. */
const [LEAST_GRACE_MS, MOST_GRACE_MS] = [5, 100];
const MOST_LEAD_HEIGHTS = 1024;
const ANSWERS_KEPT_PER_SERVER = 4;

export interface Answer {
  readonly height: number;
  readonly failed: boolean;
  readonly answer: Buffer;
}

export function encodeQuery(parameters: Readonly<Record<string, string>>): Buffer {
  const odd = Object.entries(parameters).find(([, value]) => typeof value !== 'string');
  if (odd) throw badInput(`The parameters of a query are strings, and ${odd[0]} is not one.`);
  const query = Buffer.from(JSON.stringify(parameters));
  if (query.length > LIMITS.queryBytes) throw badInput(`A query is at most ${LIMITS.queryBytes} bytes.`);
  return query;
}

/** Throws if the application refused the query. */
export function decodeAnswer({ failed, answer }: Omit<Answer, 'height'>): unknown {
  let state: unknown;
  try {
    state = JSON.parse(answer.toString());
  } catch (cause) {
    throw new ChopChopError('UNAVAILABLE', "The server's answer is not JSON. Ask another server.", { cause });
  }
  if (failed) throw badInput(String(state));
  return state;
}

/** The latest few answers of each server, and the newest of them that f+1 gave. */
class Answers {
  newest: Answer | undefined;
  private readonly byServer = new Map<number, { key: string; height: number }[]>();

  constructor(private readonly plurality: number) {}

  add(server: number, { height, failed, answer }: Answer): void {
    const key = `${failed} ${hex(hash(answer))}`;
    this.byServer.set(
      server,
      [{ key, height }, ...(this.byServer.get(server) ?? [])].slice(0, ANSWERS_KEPT_PER_SERVER),
    );
    const proven = this.provenHeight((given) => given.key === key);
    if (proven > (this.newest?.height ?? -1)) this.newest = { height: proven, failed, answer };
  }

  /** A correct server gave such an answer at this height or later; -1 if fewer than f+1 gave one. */
  provenHeight(isWanted: (given: { key: string }) => boolean = () => true): number {
    const heights = [...this.byServer.values()].flatMap((given) => given.find(isWanted)?.height ?? []);
    return heights.sort((a, b) => b - a)[this.plurality - 1] ?? -1;
  }
}

/**
 * Asks until f+1 servers give one answer at or above `floor`; undefined if the call ends first. If the answer
 * changes with every batch, it names a height a little ahead, at which all of them answer.
 */
export async function vouchedAnswer(
  lines: ReaderLines,
  { id, query, floor }: { id: number; query: Buffer; floor: number },
  signal: AbortSignal | undefined,
): Promise<Answer | undefined> {
  const { committee, clock } = lines;
  const answers = new Answers(committee.plurality);
  const heard = new Set<number>();
  let [height, lead, roundMs] = [floor, 1, FIRST_ROUND_MS];
  const canvass = new Canvass(lines, signal, (message) => {
    if (message.type !== 'answer' || message.id !== id || message.height < floor) return;
    answers.add(message.from, message);
    if (message.height >= height) heard.add(message.from);
  });
  const ask = (servers: readonly number[]): void =>
    lines.ask(servers, { type: 'askAnswer', id, height, query });
  const linking = lines.onLinked((server) => ask([server]));
  try {
    while (!canvass.isOver) {
      const startMs = clock.now();
      heard.clear();
      ask(committee.indexes);
      await canvass.until(() => !!answers.newest || heard.size >= committee.size - committee.faults, roundMs);
      const isAnswered = heard.size >= committee.plurality;
      const graceMs = Math.min(MOST_GRACE_MS, LEAST_GRACE_MS + clock.now() - startMs);
      if (isAnswered) await canvass.until(() => heard.size === committee.size, graceMs);
      if (answers.newest) return answers.newest;
      // With no answer at the height ahead, the load has stopped.
      height = isAnswered ? answers.provenHeight() + lead : floor;
      lead = isAnswered ? Math.min(MOST_LEAD_HEIGHTS, 2 * lead) : Math.ceil(lead / 4);
      if (!isAnswered) roundMs = Math.min(LONGEST_ROUND_MS, 2 * roundMs);
    }
    return undefined;
  } finally {
    linking.unsubscribe();
    canvass.end();
  }
}
