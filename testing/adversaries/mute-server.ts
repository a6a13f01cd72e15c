import type { ServerAdversary } from '../adversary.js';
import { tamper } from './tamper.js';

const withhold = tamper(() => undefined);

/** Listens, and never says a word. */
export const muteServer: ServerAdversary = () => ({
  ordering: (honest) => ({
    ...honest,
    start: (runtime, ports) => honest.start(runtime, { ...ports, send: () => {} }),
  }),
  actors: {
    batchStore: withhold,
    witness: withhold,
    retriever: withhold,
    directory: withhold,
    completion: withhold,
    stateTransfer: withhold,
    witnessCollector: withhold,
    answerer: withhold,
    auditor: withhold,
  },
});
