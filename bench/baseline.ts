import { randomBytes } from 'node:crypto';
import { filter, firstValueFrom, skip } from 'rxjs';
import { hash } from '../protocol/bytes.js';
import { realCrypto, SEED_BYTES } from '../protocol/crypto.js';
import { BASELINE_MESSAGES, BASELINE_SIGNED_BYTES } from './baseline-server.js';
import { asBroker, offer } from './load.js';
import { percentile } from './measure.js';
import type { Phase } from './server.js';
import { Testbed, type TestbedOptions } from './testbed.js';

const WINDOW = 8;

/** Starts a backend alone, warms it up, and lets `experiment` load it with individually signed messages. */
export function withBaseline<T>(
  options: TestbedOptions,
  experiment: (phase: Phase) => Promise<T>,
): Promise<T> {
  const signer = realCrypto.signer(randomBytes(SEED_BYTES));
  const signedRow = (): Buffer[] => {
    const signed = randomBytes(BASELINE_SIGNED_BYTES);
    return [signer.signingKey, signer.sign(signed), signed];
  };
  return Testbed.run(options, async (testbed) => {
    const { committee } = testbed;
    await testbed.startServers('baseline');
    return asBroker(testbed, async (links) => {
      async function submit(payload: Buffer): Promise<void> {
        const digest = hash(payload);
        for (const server of committee.indexes) links.send(server, payload);
        await firstValueFrom(
          links.received$.pipe(
            filter(({ bytes }) => bytes.equals(digest)),
            skip(committee.faults),
          ),
        );
      }
      let sent = 0;
      const phase: Phase = async (batches, rate) => {
        const payloads = Array.from({ length: batches }, () =>
          Buffer.concat(Array.from({ length: BASELINE_MESSAGES }, signedRow).flat()),
        );
        const timing = await offer(
          payloads,
          { window: WINDOW, rate: rate && rate / BASELINE_MESSAGES },
          submit,
        );
        await testbed.agreement((sent += batches * BASELINE_MESSAGES));
        const messagesPerSecond = (1000 * batches * BASELINE_MESSAGES) / timing.elapsedMs;
        return { timing, figures: { messagesPerSecond, p50Ms: percentile(timing.latenciesMs, 0.5) } };
      };
      await phase(4);
      return experiment(phase);
    });
  });
}
