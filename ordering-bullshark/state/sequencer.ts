import type { Context } from '../../actors/ordering/context.js';
import type { Payloads } from '../../actors/ordering/support/payloads.js';
import { totalBytes } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { damaged } from '../../storage/store.js';
import { type Cursor, cursorFormat, type Place, type Vertex } from '../messages.js';
import { commit, firstCursor, historyOf, nextAnchor, placesOf } from '../support/commit-rule.js';
import type { DagView } from './dag.js';

/** Commits that bring nothing new take no slot, but for one in so many rounds, since only slots free the DAG. */
export const ROUNDS_PER_EMPTY_SLOT = 16;

/** What the DAG holds beyond the log. */
export interface Outlook {
  /** After the slot, or after the empty commits so far. */
  readonly cursor: Cursor;
  /** The payloads of the next slot by their keys, once it is certain. */
  readonly slot?: ReadonlyMap<string, Buffer>;
}

function fits(payloads: Payloads): boolean {
  return payloads.length <= LIMITS.proposalPayloads && totalBytes(payloads) <= LIMITS.proposalBytes;
}

/** Cuts the commits into slots. It keeps nothing of its own: all follows from the log and the DAG. */
export class Sequencer {
  private logged: { readonly index: number; readonly cursor: Cursor } | undefined;
  private seen: { readonly index: number; readonly size: number; readonly outlook: Outlook } | undefined;

  constructor(
    private readonly context: Pick<Context, 'committee' | 'log' | 'isSettled'>,
    private readonly dag: DagView,
  ) {}

  /** After the last slot of the log. */
  get cursor(): Cursor {
    const { committee, log } = this.context;
    if (this.logged?.index === log.last) return this.logged.cursor;
    const cursor = log.last === 0 ? firstCursor(committee) : cursorFormat.decode(log.bookmark);
    if (!cursor) throw damaged('bookmark of the log');
    this.logged = { index: log.last, cursor };
    return cursor;
  }

  get outlook(): Outlook {
    const [index, { size }, { seen }] = [this.context.log.last, this.dag, this];
    if (seen?.index === index && (seen.outlook.slot || seen.size === size)) return seen.outlook;
    this.seen = { index, size, outlook: this.cut() };
    return this.seen.outlook;
  }

  /** Whether no commit and no new vertex can need this place any more. The last anchor can still be a parent. */
  isSpent({ author, round }: Place): boolean {
    const { floors, anchor } = this.cursor;
    return round === 0 || (round <= floors[author] && round < anchor.round);
  }

  isMissing(place: Place): boolean {
    return !this.isSpent(place) && !this.dag.at(place);
  }

  /** Whether nothing that the vertex links to is missing. */
  isGrounded({ links }: Pick<Vertex, 'links'>): boolean {
    return !placesOf(links).some((place) => this.isMissing(place));
  }

  /** Whether a certified vertex holds a payload that is in no slot yet, and that the owner still wants. */
  hasUnordered(): boolean {
    const { log, isSettled } = this.context;
    const { cursor, slot } = this.outlook;
    return this.dag
      .all()
      .filter(({ author, round }) => round > cursor.floors[author])
      .some(({ keys, payloads }) =>
        keys.some((key, i) => !log.isRecent(key) && !slot?.has(key) && !isSettled(payloads[i])),
      );
  }

  /** A slot takes whole vertices, less their repeats. It ends with its commit, or before the vertex that overfills it. */
  private cut(): Outlook {
    const { committee, log } = this.context;
    let { cursor } = this;
    // The log can have brought this server into the middle of a commit that it has not seen.
    if (this.isMissing(cursor.anchor)) return { cursor };
    const lastRound = cursor.anchor.round + ROUNDS_PER_EMPTY_SLOT;
    for (;;) {
      let slot = new Map<string, Buffer>();
      for (const { author, round, keys, payloads } of historyOf(this.dag, cursor, [cursor.anchor])) {
        const fuller = new Map(slot);
        keys.forEach((key, i) => log.isRecent(key) || fuller.set(key, payloads[i]));
        if (slot.size > 0 && !fits([...fuller.values()])) return { cursor, slot };
        [slot, cursor] = [fuller, { ...cursor, floors: cursor.floors.with(author, round) }];
      }
      if (slot.size > 0 || cursor.anchor.round >= lastRound) return { cursor, slot };
      const anchor = nextAnchor(committee, this.dag, cursor);
      if (!anchor) return { cursor };
      cursor = commit(committee, cursor, anchor);
    }
  }
}
