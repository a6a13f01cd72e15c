import type { OfType } from '../../actors/runtime/actor.js';
import { logDigestOf, type LoggedBatch, prunedError } from '../../actors/server/state/history.js';
import { Sources } from '../../actors/sources.js';
import { decodeBatch, unsealBatch } from '../../protocol/batch.js';
import { hasBit, hash } from '../../protocol/bytes.js';
import { deliveredBatch, type DeliveredBatch } from '../../protocol/delivered-batch.js';
import { countMessages } from '../../protocol/entry.js';
import { outcomesFormat, resultsByEntry } from '../../protocol/outcomes.js';
import { unpackResults } from '../../protocol/results.js';
import type { PeerMessage } from '../../protocol/wire.js';
import type { ReaderLines } from './canvass.js';
import { Canvass } from './canvass.js';

const POLL_MS = 100;
const ASK_AGAIN_MS = 1000;
/** Once f+1 servers have pruned a height, how long the others get to vouch for it all the same. */
const PRUNED_PATIENCE_MS = 1000;
const MOST_PATIENCE_MS = 30_000;

export interface VouchedBatch {
  readonly batch: DeliveredBatch;
  /** One for each message, where the application gave any. */
  readonly results: readonly (Uint8Array | undefined)[];
}

type Digests = OfType<PeerMessage, 'logDigests'>;

/** The first digests on which f+1 pages agree. */
function agreedDigests(pages: Iterable<Digests>, plurality: number): Buffer[] {
  const lists = Array.from(pages, ({ digests }) => digests);
  const agreed: Buffer[] = [];
  for (;;) {
    const offered = lists.flatMap((digests) => digests[agreed.length] ?? []);
    const digest = offered.find((one) => offered.filter((other) => other.equals(one)).length >= plurality);
    if (!digest) return agreed;
    agreed.push(digest);
  }
}

function openBatch(height: number, logged: LoggedBatch, outcome: Buffer): VouchedBatch {
  const { entries } = decodeBatch(unsealBatch(logged.bytes)!.body)!;
  const batch = deliveredBatch(height, entries, logged.skipped);
  const outcomes = outcomesFormat.decode(outcome);
  if (!outcomes?.cellBytes) return { batch, results: [] };
  const resultsOf = resultsByEntry(outcomes);
  const { ids, bursts, payloads, offsets } = entries;
  const results = Array.from(ids, (_, i) => {
    if (hasBit(logged.skipped, i)) return [];
    const [packed, count] = [
      resultsOf(i),
      countMessages(hasBit(bursts, i), payloads, offsets[i], offsets[i + 1]),
    ];
    return packed ? unpackResults(packed, count) : new Array<undefined>(count).fill(undefined);
  });
  return { batch, results: results.flat() };
}

/** Reads the log on the word of f+1 servers: all are asked for digests, and the fastest for the bytes. */
export class VouchedLog {
  private readonly sources: Sources;

  constructor(
    private readonly lines: ReaderLines,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.sources = new Sources(lines.clock, MOST_PATIENCE_MS);
  }

  /** From a height, or from the oldest that is kept. It ends with the call, and throws `PRUNED` rather than leave a gap. */
  async *from(first: number | undefined): AsyncGenerator<VouchedBatch> {
    for (let height = first ?? 1, maySkip = first === undefined; ;) {
      const vouched = await this.digestsFrom(height);
      if (!vouched) return;
      if ('oldestHeight' in vouched) {
        if (!maySkip) throw prunedError(height, vouched.oldestHeight);
        height = vouched.oldestHeight;
        continue;
      }
      for (const batch of await this.fetch(height, vouched.digests, vouched.holders)) {
        [height, maySkip] = [height + 1, false];
        yield batch();
      }
    }
  }

  private async digestsFrom(
    height: number,
  ): Promise<{ digests: Buffer[]; holders: number[] } | { oldestHeight: number } | undefined> {
    const { lines } = this;
    const { committee, clock } = lines;
    const pages = new Map<number, Digests>();
    const askedAtMs = new Map<number, number>();
    const canvass = new Canvass(lines, this.signal, (message) => {
      if (message.type !== 'logDigests' || message.height !== height) return;
      pages.set(message.from, message);
      askedAtMs.delete(message.from);
    });
    const linking = lines.onLinked((server) => askedAtMs.delete(server));
    const agreed = (): Buffer[] => agreedDigests(pages.values(), committee.plurality);
    try {
      for (let prunedSinceMs = Infinity; !canvass.isOver;) {
        const due = committee.indexes.filter(
          (server) => clock.now() - (askedAtMs.get(server) ?? -Infinity) >= ASK_AGAIN_MS,
        );
        for (const server of due) askedAtMs.set(server, clock.now());
        lines.ask(due, { type: 'askLogDigests', height });
        await canvass.until(() => agreed().length > 0, POLL_MS);
        const digests = agreed();
        if (digests.length > 0) {
          return {
            digests,
            holders: [...pages.keys()].filter((server) => pages.get(server)!.digests[0]?.equals(digests[0])),
          };
        }
        const oldest = Array.from(pages.values(), ({ oldestHeight }) => oldestHeight).filter(
          (one) => one > height,
        );
        if (oldest.length < committee.plurality) continue;
        prunedSinceMs = Math.min(prunedSinceMs, clock.now());
        if (
          committee.size - oldest.length < committee.plurality ||
          clock.now() - prunedSinceMs >= PRUNED_PATIENCE_MS
        ) {
          return { oldestHeight: oldest.sort((a, b) => b - a)[committee.faults] };
        }
      }
      return undefined;
    } finally {
      linking.unsubscribe();
      canvass.end();
    }
  }

  /** The first batches that a holder gives and the digests vouch for, each opened when it is needed. */
  private async fetch(
    height: number,
    digests: readonly Buffer[],
    holders: readonly number[],
  ): Promise<(() => VouchedBatch)[]> {
    const { lines, sources } = this;
    const parts = new Map<
      number,
      { sinceMs: number; batches?: LoggedBatch[]; outcomes?: Buffer[]; isDone?: boolean }
    >();
    let found: (() => VouchedBatch)[] = [];
    const canvass = new Canvass(lines, this.signal, (message) => {
      const part = parts.get(message.from);
      if (
        !part ||
        part.isDone ||
        (message.type !== 'log' && message.type !== 'outcomes') ||
        message.height !== height
      )
        return;
      if (message.type === 'log') part.batches = message.batches;
      else part.outcomes = message.outcomes;
      const { batches, outcomes, sinceMs } = part;
      if (!batches || !outcomes) return;
      part.isDone = true;
      const isGenuine = (i: number): boolean =>
        i < Math.min(digests.length, batches.length, outcomes.length) &&
        logDigestOf(hash(batches[i].bytes), batches[i].skipped, outcomes[i]).equals(digests[i]);
      let count = 0;
      while (isGenuine(count)) count++;
      if (count === 0) return sources.failed(message.from);
      sources.answered(message.from, lines.clock.now() - sinceMs, count);
      if (count > found.length)
        found = batches.slice(0, count).map((logged, i) => () => openBatch(height + i, logged, outcomes[i]));
    });
    try {
      while (found.length === 0 && !canvass.isOver) {
        const server = sources.choose(holders.filter((holder) => !parts.has(holder)));
        if (server === undefined) {
          await canvass.until(() => found.length > 0, Math.max(POLL_MS, sources.patienceMs));
          break;
        }
        const { patienceMs } = sources;
        parts.set(server, { sinceMs: lines.clock.now() });
        lines.ask([server], { type: 'askLog', height });
        lines.ask([server], { type: 'askOutcomes', height });
        await canvass.until(() => found.length > 0 || parts.get(server)!.isDone === true, patienceMs);
        if (!parts.get(server)!.isDone) sources.failed(server, patienceMs);
      }
      return found;
    } finally {
      canvass.end();
    }
  }
}
