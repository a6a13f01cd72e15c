import { ChopChopError } from '../../protocol/errors.js';
import type { Experiment, Point } from './rows.js';

export type Axes = Omit<Experiment, 'rows'>;
export type Plotter = (axes: Axes, points: readonly Point[]) => Promise<string>;

function specification({ title, mark, x, y, logarithmic }: Axes, points: readonly Point[]): object {
  const values = points.map((point, order) => ({
    ...point,
    order,
    low: Math.max(point.y / 100, point.y - point.spread),
    high: point.y + point.spread,
  }));
  const hasSeries = new Set(points.map(({ series }) => series)).size > 1;
  const isCrowded = new Set(points.map((point) => point.x)).size > 6;
  const floor = 10 ** Math.floor(Math.log10(Math.min(...points.map((point) => point.y)) / 2));
  const yScale = logarithmic === 'y' ? { type: 'log', domainMin: floor } : {};
  const encoding = {
    x:
      mark === 'bar'
        ? {
            field: 'x',
            title: x,
            type: 'nominal',
            sort: null,
            axis: { labelAngle: isCrowded ? -45 : 0, labelLimit: 240 },
          }
        : {
            field: 'x',
            title: x,
            type: 'quantitative',
            scale: logarithmic === 'x' ? { type: 'log' } : {},
            axis: { format: '~s' },
          },
    ...(hasSeries && mark === 'bar' && { xOffset: { field: 'series', sort: null } }),
  };
  const yOf = (field: string): object => ({
    field,
    title: y,
    type: 'quantitative',
    scale: yScale,
    stack: null,
    axis: { format: '~s' },
  });
  const color = hasSeries
    ? { field: 'series', title: null, sort: null, legend: { labelLimit: 240 } }
    : undefined;
  const layer: object[] = [
    mark === 'bar'
      ? {
          mark: 'bar',
          encoding: { y: yOf('y'), color, ...(logarithmic === 'y' && { y2: { datum: floor } }) },
        }
      : { mark: { type: 'line', point: true }, encoding: { y: yOf('y'), color, order: { field: 'order' } } },
    { mark: 'rule', encoding: { y: yOf('low'), y2: { field: 'high' }, ...(mark === 'line' && { color }) } },
  ];
  if (mark === 'bar' && !isCrowded)
    layer.push({
      mark: { type: 'text', dy: -8 },
      encoding: { y: yOf('high'), text: { field: 'y', format: '.3s' } },
    });
  const subtitle =
    points[0].runs > 1 ? `Mean of ${points[0].runs} runs, with one standard deviation` : undefined;
  return {
    title: { text: title, subtitle, offset: 16 },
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
