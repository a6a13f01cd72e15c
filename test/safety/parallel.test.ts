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
