import { collectDefaultMetrics, Counter, exponentialBuckets, Gauge, Histogram, Registry } from 'prom-client';
import type { Metrics } from '../../protocol/observability.js';

const PREFIX = 'chopchop_';

export interface NodeMetrics extends Metrics {
  total(name: string): number;
  /** Prometheus text, with these gauges and mailbox depths as they are now. */
  render(gauges: Record<string, number>, mailboxDepths: Record<string, number>): Promise<string>;
}

export function nodeMetrics(): NodeMetrics {
  const lasting = new Registry();
  collectDefaultMetrics({ register: lasting, eventLoopMonitoringPrecision: 100 });
  const steps = new Histogram({
    name: `${PREFIX}step_seconds`,
    help: 'How long each step of the protocol takes',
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
        help: name.replaceAll('_', ' '),
        labelNames,
        registers: [now],
      });
      for (const [name, value] of totals) new Counter(describe(`${name}_total`)).inc(value);
      const share =
        total('entries_batched') > 0
          ? { distilled_share: total('entries_distilled') / total('entries_batched') }
          : {};
      for (const [name, value] of Object.entries({ ...gauges, ...share }))
        new Gauge(describe(name)).set(value);
      const refused = new Counter(describe('refusals_total', 'cause'));
      for (const [cause, value] of refusals) refused.inc({ cause }, value);
      const depths = new Gauge(describe('mailbox_depth', 'actor'));
      for (const [actor, depth] of Object.entries(mailboxDepths)) depths.set({ actor }, depth);
      return Registry.merge([now, lasting]).metrics();
    },
  };
}
