import { mean, type Report } from '../measure.js';
import type { Figures } from '../server.js';

/** One run of one point of a plot. */
export interface Row {
  readonly series: string;
  readonly x: number | string;
  readonly y: number;
  /** Where the x axis shows a measurement too, and `x` only says which runs belong together. */
  readonly measuredX?: number;
  readonly figures?: Figures;
}

export interface Point extends Row {
  /** One standard deviation. */
  readonly spread: number;
  readonly runs: number;
}

export interface Setting {
  readonly runs: number;
  /** How many times longer than the quickest each run is. */
  readonly length: number;
  readonly roundTrips?: string;
  /** What `--ordering` says for each backend that is compared, by its name. */
  readonly backends: Readonly<Record<string, string>>;
  /** The name of the one that the other experiments run on. */
  readonly backend: string;
  readonly report: Report;
}

/** How a plot looks. A bar's length means nothing on a logarithmic axis, so the two never meet. */
export type Axes = {
  readonly title: string;
  /** Shown under the title. */
  readonly note?: string;
  readonly x: string;
  readonly y: string;
} & (
  | { readonly mark: 'line'; readonly logarithmic?: 'xy' }
  | { readonly mark: 'point'; readonly logarithmic?: 'y' }
  | { readonly mark: 'bar'; readonly logarithmic?: undefined }
);

export type Experiment = Axes & { rows(setting: Setting): Promise<Row[]> };

export function pointsOf(rows: readonly Row[]): Point[] {
  const groups = new Map<string, Row[]>();
  for (const row of rows)
    groups.set(`${row.series}/${row.x}`, [...(groups.get(`${row.series}/${row.x}`) ?? []), row]);
  return Array.from(groups.values(), (runs) => {
    const [{ series, x, measuredX }] = runs;
    const y = mean(runs.map((run) => run.y));
    const squares = runs.reduce((sum, run) => sum + (run.y - y) ** 2, 0);
    const spread = Math.sqrt(squares / Math.max(1, runs.length - 1));
    return {
      series,
      x: measuredX === undefined ? x : mean(runs.map((run) => run.measuredX!)),
      y,
      spread,
      runs: runs.length,
    };
  });
}
