/** The trace page's style and script. Neither ever holds anything from the trace. */

export const [ROW_PX, COLUMN_PX] = [19, 20];

export const STYLE = `
:root { color-scheme: light dark; --paper: #fff; --ink: #1c2130; --dim: #626b80; --band: #f4f6fa; --rule: #d8dde8;
  --step: #c8481a; --link: #2f6fd0; }
@media (prefers-color-scheme: dark) {
  :root { --paper: #10131c; --ink: #e6e9f0; --dim: #8d96ab; --band: #171b28; --rule: #2c3347; --step: #ff8a5c;
    --link: #6ea8ff; }
}
* { box-sizing: border-box; }
body { margin: 0; height: 100vh; display: flex; flex-direction: column; background: var(--paper); color: var(--ink);
  font: 13px/1.45 system-ui, sans-serif; }
header { padding: 10px 16px; }
h1 { margin: 0; font-size: 17px; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
header p { margin: 2px 0 0; color: var(--dim); }
header b { margin-left: 1em; font-weight: 400; color: var(--link); }
header b.step { color: var(--step); }
header b.local { color: var(--dim); }
#timeline, #events { min-height: 0; overflow: auto; border-top: 1px solid var(--rule); }
#timeline { flex: 0 1 auto; display: grid; grid-template-columns: 190px max-content; scroll-padding: 40px 20px 20px 210px; }
#events { flex: 1 0 24vh; scroll-padding-top: 30px; }
svg { display: block; }
#corner, #times, #lanes { position: sticky; background: var(--paper); }
#corner, #times { top: 0; border-bottom: 1px solid var(--rule); color: var(--dim); }
#corner, #lanes { left: 0; border-right: 1px solid var(--rule); }
#corner { z-index: 2; padding-right: 8px; text-align: right; font-size: 11px; line-height: ${ROW_PX}px; }
#times { z-index: 1; }
#times text { fill: var(--dim); font-size: 10px; }
#lanes div { height: ${ROW_PX}px; padding: 0 8px 0 28px; overflow: hidden; font-size: 12px; line-height: ${ROW_PX}px;
  text-overflow: ellipsis; white-space: nowrap; }
#lanes .node { padding-left: 16px; background: var(--rule); font-weight: 600; }
.band { fill: var(--band); }
rect.node { fill: var(--rule); opacity: 0.6; }
.lane { stroke: var(--rule); stroke-dasharray: 1 3; }
path { fill: none; stroke: var(--dim); opacity: 0.55; pointer-events: none; }
path.remote { stroke: var(--link); opacity: 0.4; }
.caption { fill: var(--dim); font-size: 9px; paint-order: stroke; stroke: var(--paper); stroke-width: 2; }
.turn { cursor: pointer; }
.turn circle { fill: var(--dim); stroke: transparent; stroke-width: 8; }
.turn.remote circle { fill: var(--link); }
.turn.step circle { fill: var(--step); stroke-width: 0; }
.turn text { fill: var(--paper); font-size: 10px; font-weight: 700; text-anchor: middle; dominant-baseline: central; }
.turn.chosen circle { stroke: var(--ink); stroke-width: 2; }
.tracing .turn:not(.cause) { opacity: 0.35; }
.tracing path { opacity: 0.1; }
.tracing .cause path, .tracing path.cause { opacity: 1; stroke-width: 2; }
table { width: 100%; border-collapse: collapse; table-layout: fixed; }
th, td { padding: 1px 8px; overflow: hidden; text-align: left; text-overflow: ellipsis; vertical-align: top;
  white-space: nowrap; }
th { position: sticky; top: 0; background: var(--paper); color: var(--dim); font-weight: 600; }
th:nth-child(1) { width: 80px; }
th:nth-child(2) { width: 110px; }
th:nth-child(3) { width: 170px; }
th:nth-child(4) { width: 240px; }
tr > :first-child { text-align: right; font-variant-numeric: tabular-nums; }
td:last-child { color: var(--dim); }
tbody { border-top: 1px solid var(--band); cursor: pointer; }
tbody:hover, tbody.chosen { background: var(--band); }
tbody.chosen td { white-space: normal; overflow-wrap: anywhere; }
tbody.chosen { box-shadow: inset 3px 0 var(--step); }
tr.step td:nth-child(4) { color: var(--step); font-weight: 600; }
`;

/** Choosing a turn, in the timeline or the table, shows it in both and lights up its chain of causes. */
export const SCRIPT = `
const partsOf = (turn) => document.querySelectorAll('[data-turn="' + turn + '"]');
function choose(turn) {
  for (const part of document.querySelectorAll('.chosen, .cause')) part.classList.remove('chosen', 'cause');
  document.body.classList.toggle('tracing', turn !== undefined);
  for (let link = turn; link; link = document.getElementById('turn-' + link).dataset.cause) {
    for (const part of partsOf(link)) part.classList.add('cause');
  }
  for (const part of partsOf(turn)) {
    part.classList.add('chosen');
    if (!part.matches('path')) part.scrollIntoView({ block: 'nearest', inline: 'nearest' });
  }
}
addEventListener('click', ({ target }) => choose(target.closest('[data-turn]')?.dataset.turn));
addEventListener('keydown', (event) => {
  const turn = document.querySelector('.turn.chosen')?.dataset.turn;
  const next = Number(turn ?? -1) + { ArrowRight: 1, ArrowLeft: -1 }[event.key];
  if (event.key === 'Escape') choose(undefined);
  if (partsOf(next).length === 0) return;
  event.preventDefault();
  choose(String(next));
});
`;
