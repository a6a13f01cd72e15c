import { ChopChopError } from '../../protocol/errors.js';
import type { Axes, Point } from './rows.js';

export type Plotter = (axes: Axes, points: readonly Point[]) => Promise<string>;

/** With few values, such as message sizes, each gets its own tick. */
const FEW_VALUES = 6;

function specification({ title, note, mark, x, y, logarithmic }: Axes, points: readonly Point[]): object {
  const values = points.map((point, order) => ({
    ...point,
    order,
    low: Math.max(point.y / 100, point.y - point.spread),
    high: point.y + point.spread,
  }));
  const [series, xs] = [
    [...new Set(points.map((point) => point.series))],
    [...new Set(points.map((point) => point.x))],
  ];
  const isCrowded = xs.length > FEW_VALUES;
  const scaleOf = (axis: string): object =>
    logarithmic?.includes(axis) ? { type: 'log', nice: false, padding: 20 } : {};
  const encoding = {
    x:
      mark === 'line'
        ? {
            field: 'x',
            title: x,
            type: 'quantitative',
            scale: scaleOf('x'),
            axis: { format: '~s', values: isCrowded ? undefined : xs },
          }
        : {
            field: 'x',
            title: x,
            type: 'nominal',
            sort: null,
            axis: { labelAngle: isCrowded ? -45 : 0, labelLimit: 240, labelExpr: "split(datum.label, ', ')" },
          },
    ...(series.length > 1 && mark !== 'line' && { xOffset: { field: 'series', sort: null } }),
  };
  const yOf = (field: string): object => ({
    field,
    title: y,
    type: 'quantitative',
    scale: scaleOf('y'),
    stack: null,
    axis: { format: '~s', gridOpacity: 0.5 },
  });
  const bySeries = { field: 'series', title: null, scale: { domain: series }, legend: { labelLimit: 240 } };
  const color = series.length > 1 ? bySeries : undefined;
  const layer: object[] = [
    { mark: 'rule', encoding: { y: yOf('low'), y2: { field: 'high' }, ...(mark === 'line' && { color }) } },
  ];
  if (mark !== 'point')
    layer.unshift({
      mark,
      encoding: { y: yOf('y'), color, ...(mark === 'line' && { order: { field: 'order' } }) },
    });
  if (mark !== 'bar')
    layer.push({
      mark: { type: 'point', filled: true, size: 60, opacity: 1 },
      encoding: { y: yOf('y'), color, shape: color },
    });
  if (mark !== 'line' && !isCrowded)
    layer.push({
      mark: { type: 'text', dy: -11 },
      encoding: { y: yOf('high'), text: { field: 'y', format: '.3s' } },
    });
  const runs = points[0].runs > 1 ? `Mean of ${points[0].runs} runs, with one standard deviation` : undefined;
  return {
    title: { text: title, subtitle: [note, runs].filter(Boolean), offset: 16 },
    width: 520,
    height: 300,
    background: 'white',
    data: { values },
    encoding,
    layer,
  };
}

/** The plotting libraries are large, so only those who plot install them. */
export async function loadPlotter(): Promise<Plotter> {
  const [vega, vegaLite] = await Promise.all(['vega', 'vega-lite'].map((name) => import(name))).catch(() => {
    throw new ChopChopError('UNAVAILABLE', 'Plots need two more packages. Run: npm install vega vega-lite');
  });
  return (axes, points) =>
    new vega.View(vega.parse(vegaLite.compile(specification(axes, points)).spec), {
      renderer: 'none',
    }).toSVG();
}
