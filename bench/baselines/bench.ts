import { asBroker, offer } from '../load.js';
import { besideEd25519, mean } from '../measure.js';
import { costFigures, type Figures, type Phase } from '../server.js';
import { spent, Testbed, type TestbedOptions } from '../testbed.js';
import { OUR_OWN } from './baseline.js';
import { BASELINES, type BaselineName } from './server.js';

type Options = TestbedOptions & { readonly messageBytes?: number };

/** Starts a baseline's servers, warms them up, and lets `experiment` load them. It measures as `bench server` does. */
export function withBaseline<T>(
  name: BaselineName,
  options: Options,
  warmUpBatches: number,
  experiment: (phase: Phase) => Promise<T>,
): Promise<T> {
  const { window, loads } = BASELINES[name];
  return Testbed.run(options, async (testbed) => {
    await testbed.startServers(name);
    return asBroker(testbed, async (links) => {
      const nextLoad = loads(links, testbed.committee, options.messageBytes ?? 8);
      let made = 0;
      const phase: Phase = async (batches, rate) => {
        options.report?.(`Making ${batches} batches, then sending them`);
        const all = Array.from({ length: batches }, nextLoad);
        const [{ messages: entries }] = all;
        const before = await testbed.sample('server');
        const [timing, yardstick] = await besideEd25519(() =>
          offer(all, { window, rate: rate && rate / entries }, (load) => load.submit()),
        );
        const after = await testbed.agreement((made += batches) * entries);
        const sent = batches * entries;
        const figures = {
          ...costFigures({ sent, timing, yardstick, before, after }),
          entries: sent / mean(spent(before, after, ({ height }) => height)),
          ...(name !== 'alone' && {
            checksPerMessage:
              mean(spent(before, after, ({ counters }) => counters.signatures_checked)) / sent,
          }),
          note: OUR_OWN,
        };
        return { timing, figures };
      };
      await phase(warmUpBatches);
      return experiment(phase);
    });
  });
}

/** Narwhal's workers over an ordering backend, under a load client. */
export function benchNarwhal(
  options: Options & { signatures?: boolean; batches?: number; rate?: number },
): Promise<Figures> {
  const { signatures, batches = signatures ? 32 : 512, rate } = options;
  return withBaseline(
    signatures ? 'narwhal-sig' : 'narwhal',
    options,
    Math.ceil(batches / 4),
    async (phase) => (await phase(batches, rate)).figures,
  );
}
