/** Bullshark: reads the order off the certified vertices, with no message. */
import type { Committee } from '../../protocol/committee.js';
import type { Cursor, Place, Vertex } from '../messages.js';

/** A vertex that is still unordered so many rounds below a committed anchor is dropped with the next commit. */
export const DEPTH_ROUNDS = 8;

type Sizes = Pick<Committee, 'size' | 'quorum' | 'faults' | 'indexes'>;

/** The certified vertices. With each it holds all that it links to, down to the cursor. */
export interface Graph<V extends Vertex = Vertex> {
  readonly topRound: number;
  at(place: Place): V | undefined;
  inRound(round: number): V[];
}

/** Where ordering starts. */
export function firstCursor({ indexes }: Sizes): Cursor {
  return { anchor: { author: 0, round: 0 }, floors: indexes.map(() => 0), benched: [] };
}

/** The place of an even round's anchor, if no other is committed between the cursor and it. */
export function anchorOf({ indexes }: Sizes, { benched }: Cursor, round: number): Place {
  const candidates = indexes.filter((server) => !benched.includes(server));
  return { author: candidates[(round / 2) % candidates.length], round };
}

/** Whether so many vertices have this parent that every quorum of their round includes one. f+1 can be too few. */
export function isSupported({ size, quorum }: Sizes, dag: Graph, { author, round }: Place): boolean {
  return dag.inRound(round + 1).filter(({ links }) => links[author] === round).length >= size - quorum + 1;
}

/** The first anchor to commit after the cursor: the end of the chain of anchors below one that is supported. */
export function nextAnchor(committee: Sizes, dag: Graph, cursor: Cursor): Place | undefined {
  for (let round = cursor.anchor.round + 2; round < dag.topRound; round += 2) {
    let anchor = anchorOf(committee, cursor, round);
    if (!isSupported(committee, dag, anchor)) continue;
    let reached = [anchor.author];
    for (let below = round - 1; below > cursor.anchor.round + 1; below--) {
      const children = reached.map((author) => dag.at({ author, round: below + 1 })!);
      reached = committee.indexes.filter((author) => children.some(({ links }) => links[author] === below));
      const earlier = below % 2 === 0 && anchorOf(committee, cursor, below);
      if (earlier && reached.includes(earlier.author)) [anchor, reached] = [earlier, [earlier.author]];
    }
    return anchor;
  }
  return undefined;
}

/** The cursor as an anchor's commit begins: old vertices are dropped, and the authors of skipped anchors benched. */
export function commit(committee: Sizes, cursor: Cursor, anchor: Place): Cursor {
  let { benched } = cursor;
  for (let round = cursor.anchor.round + 2; round < anchor.round; round += 2) {
    const { author } = anchorOf(committee, cursor, round);
    benched = [author, ...benched].slice(0, committee.faults);
  }
  const floors = cursor.floors.map((floor) => Math.max(floor, cursor.anchor.round - DEPTH_ROUNDS));
  return { anchor, floors, benched };
}

/** The vertices at these places and all that they reach above the floors, by round and then by author. */
export function historyOf<V extends Vertex>(
  dag: Graph<V>,
  { floors }: Cursor,
  places: readonly Place[],
): V[] {
  const found = new Set<V>();
  const visit = (place: Place): unknown => place.round > floors[place.author] && found.add(dag.at(place)!);
  places.forEach(visit);
  for (const vertex of found) placesOf(vertex.links).forEach(visit);
  return [...found].sort((a, b) => a.round - b.round || a.author - b.author);
}

/** What a vertex links to. */
export function placesOf(links: readonly number[]): Place[] {
  return links.map((round, author) => ({ author, round }));
}
