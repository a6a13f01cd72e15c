/** Where each turn goes on the trace page. */
import type { TraceEvent } from '../../actors/runtime/tracer.js';
import { nodesOf } from '../trace.js';

/** What an actor did about one message or one wake-up, or about one of the paper's steps in such a turn. */
export interface Turn {
  readonly events: TraceEvent[];
  readonly cause: Turn | undefined;
  readonly row: number;
  readonly column: number;
}

/** A row of the timeline. Each node has one with no actor, as its heading. */
export interface Lane {
  readonly node: string;
  readonly actor?: string;
}

/** The columns of one millisecond. */
export interface Instant {
  readonly timeMs: number;
  readonly column: number;
  columns: number;
}

export interface Timeline {
  readonly lanes: readonly Lane[];
  readonly turns: readonly Turn[];
  readonly instants: readonly Instant[];
  readonly columns: number;
}

/** Nodes of one role list their actors in the same order: that in which any of them first acted. */
function lanesOf(events: readonly TraceEvent[]): Lane[] {
  const roleOf = (node: string): string => node.split('-')[0];
  return nodesOf(events).flatMap((node) => {
    const ofRole = events.filter((event) => roleOf(event.node) === roleOf(node));
    const own = new Set(ofRole.filter((event) => event.node === node).map(({ actor }) => actor));
    const actors = [...new Set(ofRole.map(({ actor }) => actor))].filter((actor) => own.has(actor));
    return [{ node }, ...actors.map((actor) => ({ node, actor }))];
  });
}

/**
 * Many turns take no time and others wait for seconds, so columns are not to scale: a turn goes in the first
 * column of its millisecond that is after its cause and after its actor's last turn.
 */
export function timelineOf(events: readonly TraceEvent[]): Timeline {
  const lanes = lanesOf(events);
  const keyOf = ({ node, actor }: Lane): string => JSON.stringify([node, actor]);
  const rows = new Map(lanes.map((lane, row) => [keyOf(lane), row]));
  const turnOf = new Map<number | undefined, Turn>();
  const latest: (Turn | undefined)[] = [];
  const instants: Instant[] = [];
  let columns = 0;
  for (const event of events) {
    const row = rows.get(keyOf(event))!;
    const cause = turnOf.get(event.cause);
    const isFirstStep = event.kind === 'step' && !cause?.events.some(({ kind }) => kind === 'step');
    if (cause?.row === row && (event.kind === 'emitted' || isFirstStep)) {
      cause.events.push(event);
      turnOf.set(event.id, cause);
      continue;
    }
    const timeMs = Math.floor(event.timeMs);
    if (instants.at(-1)?.timeMs !== timeMs) instants.push({ timeMs, column: columns, columns: 0 });
    const instant = instants.at(-1)!;
    const column = Math.max(instant.column, (cause?.column ?? -1) + 1, (latest[row]?.column ?? -1) + 1);
    columns = Math.max(columns, column + 1);
    instant.columns = columns - instant.column;
    turnOf.set(event.id, (latest[row] = { events: [event], cause, row, column }));
  }
  return { lanes, turns: [...new Set(turnOf.values())], instants, columns };
}
