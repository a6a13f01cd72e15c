import { benchNarwhal } from '../../bench/baselines/bench.js';
import { benchBatch } from '../../bench/batch.js';
import { benchBroker } from '../../bench/broker.js';
import { benchLatency } from '../../bench/latency.js';
import type { PaperOptions } from '../../bench/paper/paper.js';
import { benchReplay } from '../../bench/replay.js';
import { benchServer, type Figures, type ServerBenchOptions } from '../../bench/server.js';
import { benchSignUp } from '../../bench/sign-up.js';
import { loadBackend } from '../../nodes/backend-module.js';
import { interrupted, note, print, progressBar } from '../output.js';

type Flags = ServerBenchOptions & PaperOptions & { json?: boolean };

const BENCHMARKS: Record<string, (options: Flags) => Promise<Figures>> = {
  server: benchServer,
  narwhal: benchNarwhal,
  replay: benchReplay,
  broker: benchBroker,
  batch: benchBatch,
  latency: benchLatency,
  'sign-up': benchSignUp,
  paper: async (options) => (await import('../../bench/paper/paper.js')).benchPaper(options),
};

export async function bench(name: string, flags: Flags): Promise<void> {
  // A bad module should fail now, and not after the workload has been made.
  if (flags.ordering) await loadBackend(flags.ordering);
  // Exiting removes the folders, and the nodes stop when their parent is gone.
  const stopped = interrupted().then(() => Promise.reject(new Error('Interrupted.')));
  const figures = await Promise.race([
    stopped,
    BENCHMARKS[name]({ ...flags, report: note, progress: progressBar }),
  ]);
  if (flags.json) return print(JSON.stringify(figures));
  for (const [figure, value] of Object.entries(figures)) {
    await print(
      `${figure.padEnd(34)} ${value.toLocaleString('en', { maximumSignificantDigits: 4, maximumFractionDigits: 0, roundingPriority: 'morePrecision' } as object)}`,
    );
  }
}
