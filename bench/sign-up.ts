import { randomBytes } from 'node:crypto';
import type { Parcel } from '../actors/broker/messages.js';
import { realCrypto, SEED_BYTES } from '../protocol/crypto.js';
import { LIMITS } from '../protocol/limits.js';
import { makeSignUp, signUpsFormat } from '../protocol/sign-up.js';
import { NO_ROOT } from '../protocol/witness.js';
import { asLoadBroker, offer } from './load.js';
import { besideEd25519, mean } from './measure.js';
import type { Figures } from './server.js';
import { spent, Testbed, type TestbedOptions } from './testbed.js';

/** Servers under full groups of sign-ups with unrelated keys. The first group warms up. */
export function benchSignUp(options: TestbedOptions & { batches?: number }): Promise<Figures> {
  const { batches = 8, report } = options;
  const size = LIMITS.signUpsPerBatch;
  return Testbed.run(options, async (testbed) => {
    report?.(`Making ${(batches + 1) * size} sign-ups`);
    const [warmUp, ...parcels] = Array.from({ length: batches + 1 }, (): Parcel => {
      const signUps = Array.from({ length: size }, () =>
        makeSignUp(testbed.committee.clusterId, realCrypto.signer(randomBytes(SEED_BYTES))),
      );
      return { kind: 'signUps', body: signUpsFormat.encode(signUps), root: NO_ROOT, signatures: 16 * size };
    });
    await testbed.startServers();
    return asLoadBroker(testbed, async (submit) => {
      await offer([warmUp], { window: 1 }, submit);
      const before = await testbed.sample('server');
      const [, yardstick] = await besideEd25519(() => offer(parcels, { window: 2 }, submit));
      const cpuMs = mean(spent(before, await testbed.sample('server'), (sample) => sample.cpuMs));
      const rate = (1000 * batches * size) / cpuMs;
      return {
        signUps: batches * size,
        signUpsPerServerCpuSecond: rate,
        ed25519VerifiesPerCpuSecond: yardstick,
        ratio: rate / yardstick,
      };
    });
  });
}
