import { randomBytes } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { connect } from '../nodes/client.js';
import { blsYardstick, percentile } from './measure.js';
import type { Figures } from './server.js';
import { Testbed, type TestbedOptions } from './testbed.js';

/** Lets the slower servers finish, so that each broadcast meets an idle cluster. */
const PAUSE_MS = 50;

/** From `broadcast` to receipt, for one real client. */
export function benchLatency(options: TestbedOptions & { batches?: number }): Promise<Figures> {
  const { batches = 100, report } = options;
  const warmUp = Math.ceil(batches / 2);
  return Testbed.run(options, async (testbed) => {
    await Promise.all([testbed.startServers(), testbed.startBroker()]);
    const client = await connect({ membership: testbed.membership, signal: AbortSignal.timeout(60_000) });
    report?.(`Broadcasting ${warmUp} messages to warm up, then ${batches}`);
    const latenciesMs: number[] = [];
    const bls = blsYardstick();
    for (let i = 0; i < warmUp + batches; i++) {
      await setTimeout(PAUSE_MS);
      if (i >= warmUp) bls.slice();
      const startMs = performance.now();
      await client.broadcast(randomBytes(8));
      if (i >= warmUp) latenciesMs.push(performance.now() - startMs);
    }
    await client.stop();
    await testbed.agreement(warmUp + batches);
    const [p50Ms, yardstick] = [percentile(latenciesMs, 0.5), bls.ms];
    return { p50Ms, p99Ms: percentile(latenciesMs, 0.99), blsVerifyMs: yardstick, ratio: p50Ms / yardstick };
  });
}
