import type { Context } from '../../actors/ordering/context.js';
import type { Committee } from '../../protocol/committee.js';
import type { Cursor } from '../messages.js';
import type { DagView } from '../state/dag.js';
import { anchorOf, isSupported } from './commit-rule.js';

/** Less than this is within the noise of a busy host. */
const LEAST_PATIENCE_MS = 5;

/** The highest round with a quorum of vertices, unless that is older than the cursor. Round 0 needs none. */
export function fullRound({ quorum }: Committee, dag: DagView, { anchor }: Cursor): number | undefined {
  for (let round = dag.topRound; round >= anchor.round; round--)
    if (round === 0 || dag.inRound(round).length >= quorum) return round;
  return undefined;
}

/** Each server's last vertex before a round. Those that are too old to be parents are Bullshark's weak links. */
export function linksFor({ indexes }: Committee, dag: DagView, round: number): number[] {
  const links = indexes.map(() => 0);
  for (const vertex of dag.all()) if (vertex.round < round) links[vertex.author] = vertex.round;
  return links;
}

/**
 * How long a full round waits for its anchor: one of a quorum's round trips. That doubles with each anchor
 * that was missed beyond f in a row, so faulty servers alone never raise it.
 */
export function anchorPatienceMs(
  { committee, timing }: Pick<Context, 'committee' | 'timing'>,
  dag: DagView,
  cursor: Cursor,
  round: number,
  roundTripMs: number,
): number {
  let missed = 0;
  for (let earlier = round - 2; earlier > cursor.anchor.round; earlier -= 2, missed++)
    if (isSupported(committee, dag, anchorOf(committee, cursor, earlier))) break;
  // An outage is no measure of distance.
  const baseMs = Math.max(LEAST_PATIENCE_MS, Math.min(roundTripMs, timing.resendMs));
  return Math.min(baseMs * 2 ** Math.max(0, missed - committee.faults), timing.maxTimeoutMs);
}
