/** Whoever waits for the cluster, for as long as it takes, says why. */
import type { Logger } from '../protocol/observability.js';
import { formatAddress } from '../transport/addresses.js';
import type { Refusal } from '../transport/ports.js';
import type { Address } from '../protocol/membership.js';

/** A wait is told of after two or three looks. That is longer than a change of leader or of broker takes. */
const [LOOK_EVERY_MS, LOOKS] = [2000, 2];
const REPEAT_EVERY_MS = 30_000;
const MOST_REMEMBERED = 64;

export const STATUS_HINT = 'Check the cluster with `chopchop status`.';

export type Warner = Pick<Logger, 'warn'>;

/** For a program that gave no logger. */
const processWarnings: Warner = { warn: (_, message) => process.emitWarning(message, 'ChopChopWarning') };

/** When each was last said, since thousands of clients may wait for one reason. */
const saidAtMs = new WeakMap<Warner, Map<string, number>>();

function say(log: Warner, message: string): void {
  const said = saidAtMs.get(log) ?? new Map<string, number>();
  saidAtMs.set(log, said);
  if (performance.now() - (said.get(message) ?? -Infinity) < REPEAT_EVERY_MS) return;
  if (said.size >= MOST_REMEMBERED) said.clear();
  said.set(message, performance.now());
  log.warn({}, message);
}

/** Watches a wait, which lasts while `stuckAt` gives one value other than undefined. It returns what ends the watch. */
export type Watch = (stuckAt: () => unknown, why: () => string) => () => void;

/** Warns of long waits. It runs on real time, so it is not for a simulation. */
export function vigilFor(log: Warner = processWarnings): Watch {
  return (stuckAt, why) => {
    let [last, looks] = [stuckAt(), 0];
    const timer = setInterval(() => {
      const now = stuckAt();
      [last, looks] = [now, now !== undefined && now === last ? looks + 1 : 0];
      if (looks >= LOOKS) say(log, `Still trying. ${why()}`);
    }, LOOK_EVERY_MS);
    // A browser's timers are plain numbers.
    timer.unref?.();
    return () => clearInterval(timer);
  };
}

/** Why each of some nodes is not linked, if it is not. */
export class Obstacles {
  private readonly refusals = new Map<string, Refusal>();

  constructor(private readonly addresses: readonly Address[]) {}

  /** How many of the nodes have refused, or could not be reached, since they were last linked. */
  private get count(): number {
    return this.addresses.filter((address) => this.refusals.has(formatAddress(address))).length;
  }

  refused(refusal: Refusal): void {
    this.refusals.set(formatAddress(refusal.address), refusal);
  }

  linked(index: number): void {
    this.refusals.delete(formatAddress(this.addresses[index]));
  }

  /** The most telling: a node that answers says more than one that does not. */
  private get first(): string | undefined {
    const all = this.addresses.flatMap((address) => this.refusals.get(formatAddress(address)) ?? []);
    return (all.find(({ cause }) => cause !== 'unreachable') ?? all[0])?.message;
  }

  /** Why a client of these brokers gets nothing done. */
  get forClient(): string {
    if (this.count === this.addresses.length) return `No broker can be used. ${this.first}`;
    const guess = `Too few servers may be running, or the brokers may have lost them. ${STATUS_HINT}`;
    return this.first ? `${this.first} ${guess}` : guess;
  }

  /** Why a reader of these servers gets no answer, if it is for lack of links. */
  forReader(plurality: number): string | undefined {
    const { length } = this.addresses;
    if (length - this.count >= plurality) return undefined;
    return `${this.count} of ${length} servers cannot be used, and it takes the word of ${plurality}. ${this.first}`;
  }
}
