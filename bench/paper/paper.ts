import { mkdirSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { loadBackend } from '../../nodes/backend-module.js';
import { BACKENDS } from '../../nodes/built-ins.js';
import { badInput } from '../../nodes/text.js';
import { kernelName } from '../../protocol/key-sum.js';
import { readRoundTrips } from '../../testing/regions.js';
import { mean, percentile, type Report } from '../measure.js';
import { project } from '../projection.js';
import type { Figures } from '../server.js';
import { EXPERIMENTS } from './experiments.js';
import { loadPlotter } from './plot.js';
import { type Axes, pointsOf, type Row } from './rows.js';

const [QUICK, FULL] = [
  { runs: 1, length: 1 },
  { runs: 3, length: 3 },
];
const PROJECTION: Axes = {
  title: "Projection: what each resource of the paper's servers would allow",
  mark: 'point',
  x: 'Resource',
  y: 'Messages a second',
  logarithmic: 'y',
};

export interface PaperOptions {
  readonly out: string;
  readonly ordering?: string;
  readonly quick?: boolean;
  readonly only?: readonly string[];
  readonly roundTrips?: string;
  readonly report?: Report;
}

function headlines(name: string, rows: readonly Row[], backends: readonly string[]): Figures {
  const ys = (series: string, x?: string): number[] =>
    rows.filter((row) => row.series === series && (!x || row.x === x)).map(({ y }) => y);
  const each = (label: string, figure: (backend: string) => number): Figures =>
    Object.fromEntries(backends.map((backend) => [`${backend}${label}`, figure(backend)]));
  if (name === 'wide-area') return each('SimulatedMedianMs', (backend) => percentile(ys(backend), 0.5));
  if (name !== 'line-rate') return {};
  return each(
    'LineOverhead',
    (backend) => mean(ys('Received by sockets', backend)) / mean(ys('Encoded batches', backend)) - 1,
  );
}

/** Writes NAME.json and NAME.svg after each experiment. */
export async function benchPaper({
  out,
  ordering = 'bftsmart',
  quick,
  only,
  roundTrips,
  report = () => {},
}: PaperOptions): Promise<Figures> {
  const names = only ?? Object.keys(EXPERIMENTS);
  const unknown = names.find((name) => !Object.hasOwn(EXPERIMENTS, name));
  if (unknown)
    throw badInput(
      `There is no experiment "${unknown}". Choose from ${Object.keys(EXPERIMENTS).join(', ')}.`,
    );
  // A bad file should fail now, not after all the other experiments.
  if (roundTrips !== undefined) await readRoundTrips(roundTrips);
  const { name: backend } = await loadBackend(ordering);
  const backends = {
    ...Object.fromEntries(Object.keys(BACKENDS).map((name) => [name, name])),
    [backend]: ordering,
  };
  const plot = await loadPlotter();
  mkdirSync(out, { recursive: true });
  const machine = {
    cpu: cpus()[0]?.model,
    cores: cpus().length,
    node: process.version,
    kernel: kernelName(),
  };
  async function write(name: string, axes: Axes, rows: Row[]): Promise<void> {
    const points = pointsOf(rows);
    writeFileSync(
      join(out, `${name}.json`),
      JSON.stringify({ version: 1, ...axes, machine, points, rows }, null, 1),
    );
    writeFileSync(join(out, `${name}.svg`), await plot(axes, points));
  }

  const summary: Figures = { out };
  const startMs = performance.now();
  for (const [i, name] of names.entries()) {
    report(`[${i + 1}/${names.length}, ${Math.round((performance.now() - startMs) / 1000)} s] ${name}`);
    const rows = await EXPERIMENTS[name].rows({
      ...(quick ? QUICK : FULL),
      roundTrips,
      backends,
      backend,
      report,
    });
    await write(name, EXPERIMENTS[name], rows);
    Object.assign(summary, headlines(name, rows, Object.keys(backends)));
    if (EXPERIMENTS[name].note) summary.note = EXPERIMENTS[name].note;
    if (name !== 'load') continue;
    // By its last runs, this cluster is the best warmed up of all.
    const peak = rows.filter(({ series, x }) => series === `Chop Chop on ${backend}` && x === 2);
    const limits = project(peak.map(({ figures }) => figures!)).map(([x, y]) => ({
      series: 'projection',
      x,
      y,
    }));
    await write('projection', PROJECTION, limits);
    const [first] = limits.toSorted((a, b) => a.y - b.y);
    Object.assign(summary, { projectedMessagesPerSecond: first.y, projectedLimit: first.x });
  }
  return { ...summary, seconds: (performance.now() - startMs) / 1000 };
}
