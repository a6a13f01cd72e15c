import { randomBytes } from 'node:crypto';
import { type Clock, systemClock } from '../../protocol/clock.js';
import { type Logger, type Metrics, noLogger, noMetrics } from '../../protocol/observability.js';
import type { Processor } from './processor.js';
import type { Tracer } from './tracer.js';

/** What actors may ask of the world. A simulation replaces all of it. */
export interface Environment {
  readonly clock: Clock;
  readonly randomBytes: (length: number) => Buffer;
  readonly log: Logger;
  readonly metrics: Metrics;
  readonly tracer?: Tracer;
  /** This thread, by default. */
  readonly processor?: Processor;
  /** Counts the messages in all mailboxes; a simulation shares one to see when every node is at rest. */
  readonly workload: { queued: number };
}

export function systemEnvironment(overrides: Partial<Environment> = {}): Environment {
  return {
    clock: overrides.clock ?? systemClock,
    randomBytes: overrides.randomBytes ?? randomBytes,
    log: overrides.log ?? noLogger,
    metrics: overrides.metrics ?? noMetrics,
    tracer: overrides.tracer,
    processor: overrides.processor,
    workload: overrides.workload ?? { queued: 0 },
  };
}
