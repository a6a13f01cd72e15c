import assert from 'node:assert/strict';
import { withPostponed } from '../../actors/server/support/batch-outcomes.js';
import { wavesOf } from '../../actors/server/support/row-chunks.js';
import { inPlace } from '../../actors/verifier/crew.js';
import { runJob } from '../../actors/verifier/jobs.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { Random } from '../../testing/world/random.js';
import { assertSameOnWorkers, drawLog } from '../support/parallel-delivery.js';

describe('Delivery that is divided', () => {
  for (let seed = 0; seed < 10; seed++) {
    it(`follows a sequential model, whichever share is done first (log ${seed})`, async () => {
      const random = new Random(`shares ${seed}`);
      async function run(name, input) {
        for (let turns = random.between(0, 3); turns > 0; turns--) await undefined;
        return runJob(cheapCrypto, name, input);
      }
      await assertSameOnWorkers(drawLog(seed), { parallelism: 1 + (seed % 4), shortPathBytes: 0, run });
    });
  }
});

describe('Work that is divided', () => {
  it('comes in full waves, and then the rest', () => {
    const sizes = (count) => Array.from(wavesOf(inPlace, Array(count).fill(0)), ({ length }) => length);
    assert.deepEqual([0, 8, 17].map(sizes), [[], [8], [8, 8, 1]]);
  });

  it('splits runs where a repeat is postponed', () => {
    const run = (end, fate, sequence = 7) => ({ end, fate, sequence });
    assert.deepEqual(withPostponed([run(1, 'delivered'), run(4, 'repeat')], new Set([2])), [
      run(1, 'delivered'),
      run(2, 'repeat'),
      run(3, 'postponed'),
      run(4, 'repeat'),
    ]);
  });
});
