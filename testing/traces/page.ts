import { createHash } from 'node:crypto';
import type { TraceEvent } from '../../actors/runtime/tracer.js';

import { stepLabel, typeOf } from '../trace.js';
import { detailsOf } from './details.js';
import { Markup, markup } from './markup.js';
import { COLUMN_PX, ROW_PX, SCRIPT, STYLE } from './page-assets.js';
import { type Timeline, timelineOf, type Turn } from './timeline.js';

/** A browser takes seconds to lay out many more. */
const MOST_EVENTS = 6000;
/** About how wide the page's small print is. */
const [DIGIT_PX, LETTER_PX] = [6.5, 5];

const sourceOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
/** A second guard: the browser runs the page's own script and nothing else, and loads nothing. */
const policy = (): string =>
  `default-src 'none'; style-src ${sourceOf(STYLE)}; script-src ${sourceOf(SCRIPT)}`;

const xOf = ({ column }: Turn): number => (column + 0.5) * COLUMN_PX;
const yOf = ({ row }: Pick<Turn, 'row'>): number => (row + 0.5) * ROW_PX;
const rounded = (timeMs: number): string => `${Math.round(100 * timeMs) / 100}`;
const isRemote = ({ events, cause }: Turn): boolean => !!cause && cause.events[0].node !== events[0].node;

const stepOf = ({ events }: Turn): number | undefined => events.find((event) => event.kind === 'step')?.step;

function labelOf(event: TraceEvent): string {
  return event.kind === 'step' ? stepLabel(event) : `${event.kind} ${typeOf(event) ?? ''}`.trim();
}

/** A time is left out where it would run into the one before. */
function times({ instants }: Timeline): Markup[] {
  let freeX = 0;
  return instants.flatMap(({ timeMs, column }) => {
    const x = column * COLUMN_PX + 2;
    if (x < freeX) return [];
    freeX = x + DIGIT_PX * `${timeMs} `.length;
    return markup`<text x="${x}" y="13">${timeMs}</text>`;
  });
}

/** Over each turn, the type of message that it took, unless that would run into the one before or into a step. */
function captions({ turns }: Timeline): Markup[] {
  const freeXs: number[] = [];
  const stepXs = turns.filter(stepOf).map((turn) => ({ row: turn.row, x: xOf(turn) }));
  return turns.flatMap((turn) => {
    const { row, events } = turn;
    const type = events[0].kind === 'received' && !stepOf(turn) ? events[0].message.type : '';
    const [x, width] = [xOf(turn) - 4, LETTER_PX * type.length];
    const isOverStep = stepXs.some((step) => step.row === row && step.x > x && step.x - 8 < x + width);
    if (!type || x < (freeXs[row] ?? 0) || isOverStep) return [];
    freeXs[row] = x + width + LETTER_PX;
    return markup`<text class="caption" x="${x}" y="${yOf(turn) - 5}">${type}</text>`;
  });
}

function background({ lanes, instants }: Timeline): Markup {
  const bands = instants
    .filter((_, i) => i % 2 === 1)
    .map(
      ({ column, columns }) =>
        markup`<rect class="band" x="${column * COLUMN_PX}" width="${columns * COLUMN_PX}" height="100%"/>`,
    );
  const rules = lanes.map(({ actor }, row) =>
    actor === undefined
      ? markup`<rect class="node" y="${row * ROW_PX}" width="100%" height="${ROW_PX}"/>`
      : markup`<line class="lane" x2="100%" y1="${yOf({ row })}" y2="${yOf({ row })}"/>`,
  );
  return markup`${bands}${rules}`;
}

function arrow(turn: Turn, index: number): Markup | undefined {
  const { cause } = turn;
  if (!cause) return undefined;
  const bendX = xOf(turn) - COLUMN_PX / 2;
  const bend = `H${xOf(turn) - COLUMN_PX} C${bendX},${yOf(cause)} ${bendX},${yOf(turn)} ${xOf(turn)},${yOf(turn)}`;
  const line = isRemote(turn) ? `L${xOf(turn)},${yOf(turn)}` : bend;
  return markup`<path data-turn="${index}" class="${isRemote(turn) ? 'remote' : ''}" d="M${xOf(cause)},${yOf(cause)} ${line}"/>`;
}

function dot(turn: Turn, index: number, cause: number | undefined): Markup {
  const { node, actor, timeMs } = turn.events[0];
  const step = stepOf(turn);
  const tip = [`${rounded(timeMs)} ms, ${node}, ${actor}`, ...turn.events.map(labelOf)].join('\n');
  const sort = step ? 'step' : isRemote(turn) ? 'remote' : '';
  return markup`<g id="turn-${index}" data-turn="${index}" data-cause="${cause}" class="turn ${sort}"
transform="translate(${xOf(turn)} ${yOf(turn)})"><title>${tip}</title><circle r="${step ? 8.5 : 3.5}"/><text>${step}</text></g>`;
}

function tableRows({ events }: Turn, index: number): Markup {
  const rows = events.map((event, i) => {
    const place = i === 0 ? [rounded(event.timeMs), event.node, event.actor] : ['', '', ''];
    const cells = [...place, labelOf(event), detailsOf(event)].map((cell) => markup`<td>${cell}</td>`);
    return markup`<tr class="${event.kind}">${cells}</tr>`;
  });
  return markup`<tbody data-turn="${index}">${rows}</tbody>\n`;
}

function summary(events: readonly TraceEvent[]): string {
  if (events.length === 0) return 'There are no events.';
  const span = `${events.length} events over ${rounded(events.at(-1)!.timeMs - events[0].timeMs)} ms`;
  const cut = events.length > MOST_EVENTS ? `; only the first and the last ${MOST_EVENTS / 2} are shown` : '';
  return `${span}${cut}. Time is not to scale. Click a turn for its causes; ← and → step.`;
}

/**
 * One HTML page that needs no network, with the events on a timeline by node and actor, and in a table. Give it
 * a journey from `follow`, or a whole trace, of which it shows the start and the end if it is long.
 */
export function tracePage(
  events: readonly TraceEvent[],
  { title = 'Trace' }: { title?: string } = {},
): string {
  const shown = events.filter((_, i) => i < MOST_EVENTS / 2 || i >= events.length - MOST_EVENTS / 2);
  const timeline = timelineOf(shown);
  const { lanes, turns, columns } = timeline;
  const indexes = new Map<Turn | undefined, number>(turns.map((turn, index) => [turn, index]));
  const width = (columns + 4) * COLUMN_PX;
  const names = lanes.map(
    ({ node, actor }) =>
      markup`<div class="${actor === undefined ? 'node' : 'actor'}" title="${actor ?? node}">${actor ?? node}</div>`,
  );
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy()}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${new Markup(STYLE)}</style>
<header>
<h1>${title}</h1>
<p>${summary(events)} <b class="step">● a step of the paper</b> <b>● from another node</b> <b class="local">● within a node</b></p>
</header>
<section id="timeline" aria-label="Timeline">
<div id="corner">ms</div>
<svg id="times" width="${width}" height="${ROW_PX + 1}">${times(timeline)}</svg>
<div id="lanes">${names}</div>
<svg width="${width}" height="${lanes.length * ROW_PX}">
${background(timeline)}
${turns.map(arrow)}
${captions(timeline)}
${turns.map((turn, index) => dot(turn, index, indexes.get(turn.cause)))}
</svg>
</section>
<section id="events" aria-label="Events">
<table>
<thead><tr><th>ms</th><th>Node</th><th>Actor</th><th>Event</th><th>Details</th></tr></thead>
${turns.map(tableRows)}</table>
</section>
<script>${new Markup(SCRIPT)}</script>
</html>
`.source;
}
