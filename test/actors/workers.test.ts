import assert from 'node:assert/strict';
import { once } from 'node:events';
import fc from 'fast-check';
import { pooledVerifier } from '../../actors/verifier/pooled-verifier.js';
import { startCluster } from '../../index.js';
import { assertSameOnWorkers, drawLog } from '../support/parallel-delivery.js';

describe('Delivery on worker threads', () => {
  it('equals a sequential model, with stragglers, repeats and a checkpoint in mid-flight', async () => {
    const pool = pooledVerifier(3);
    let checkpoints = 0;
    const property = fc.asyncProperty(
      fc.nat(),
      fc.integer({ min: 1, max: 5 }),
      fc.constantFrom(0, 2000),
      async (seed, parallelism, shortPathBytes) => {
        checkpoints += await assertSameOnWorkers(drawLog(seed), { ...pool, parallelism, shortPathBytes });
      },
    );
    await fc
      .assert(property, { seed: 1, numRuns: Number(process.env.RUNS ?? 25) })
      .finally(() => pool.close());
    assert.ok(checkpoints >= 10, `${checkpoints} checkpoints`);
  });

  it('ends every node of a worker that dies, though it was idle', async () => {
    const started = once(process, 'worker');
    const cluster = await startCluster({ workers: 1 });
    const endings = [...cluster.servers, ...cluster.brokers].map(({ ended }) =>
      assert.rejects(ended, /A worker thread died/),
    );
    await (await started)[0].terminate();
    await Promise.all(endings).finally(() => cluster.stop().catch(() => {}));
  });
});
