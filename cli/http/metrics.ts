import { collectDefaultMetrics, Counter, exponentialBuckets, Gauge, Histogram, Registry } from 'prom-client';
import type { Metrics } from '../../protocol/observability.js';
import { helpOf } from './metric-help.js';

const PREFIX = 'chopchop_';

/** Each is one number, or one for each value of a label. */
export type Gauges = Record<string, number | { label: string; values: Record<string, number> }>;

export interface NodeMetrics extends Metrics {
  total(name: string): number;
  /** Prometheus text, with these gauges and mailbox depths as they are now. */
  render(gauges: Gauges, mailboxDepths: Record<string, number>): Promise<string>;
}

/**
 * Three of prom-client's gauges end in `_total`, which promtool allows only for counters and untyped metrics.
 * Scrapers rely on the names, so it is the type that gives way.
 */
function untypeMisnamedGauges(registry: Registry): void {
  for (const metric of registry.getMetricsAsArray()) {
    if (metric instanceof Gauge && metric.name.endsWith('_total')) Object.assign(metric, { type: 'untyped' });
  }
}

export function nodeMetrics(): NodeMetrics {
  const lasting = new Registry();
  collectDefaultMetrics({ register: lasting, eventLoopMonitoringPrecision: 100 });
  untypeMisnamedGauges(lasting);
  const steps = new Histogram({
    name: `${PREFIX}step_seconds`,
    help: helpOf('step_seconds'),
    labelNames: ['step'],
    buckets: exponentialBuckets(0.001, 2, 16),
    registers: [lasting],
  });
  // Plain numbers, since some are counted for every datagram.
  const totals = new Map([['view_changes', 0]]);
  const refusals = new Map<string, number>();
  const total = (name: string): number => totals.get(name) ?? 0;

  return {
    total,
    count: (name, amount = 1) => void totals.set(name, total(name) + amount),
    refuse: (cause, amount = 1) => void refusals.set(cause, (refusals.get(cause) ?? 0) + amount),
    time: (step, elapsedMs) => steps.observe({ step }, elapsedMs / 1000),
    render(gauges, mailboxDepths) {
      const now = new Registry();
      const describe = (
        name: string,
        ...labelNames: string[]
      ): ConstructorParameters<typeof Gauge>[0] & { collect?: never } => ({
        name: PREFIX + name,
        help: helpOf(name),
        labelNames,
        registers: [now],
      });
      for (const [name, value] of totals) new Counter(describe(`${name}_total`)).inc(value);
      const share: Gauges =
        total('entries_batched') > 0
          ? { distilled_share: total('entries_distilled') / total('entries_batched') }
          : {};
      const all: Gauges = { ...gauges, ...share, mailbox_depth: { label: 'actor', values: mailboxDepths } };
      for (const [name, reading] of Object.entries(all)) {
        if (typeof reading === 'number') {
          new Gauge(describe(name)).set(reading);
          continue;
        }
        const gauge = new Gauge(describe(name, reading.label));
        for (const [key, value] of Object.entries(reading.values)) gauge.set({ [reading.label]: key }, value);
      }
      const refused = new Counter(describe('refusals_total', 'cause'));
      for (const [cause, value] of refusals) refused.inc({ cause }, value);
      return Registry.merge([now, lasting]).metrics();
    },
  };
}
