/** One production node, which also reports its own cost to the benchmark that forked it. */
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import type { BrokerTuning } from '../actors/broker/context.js';
import { loadBackend } from '../nodes/backend-module.js';
import { startBroker } from '../nodes/broker.js';
import { tuneHeap } from '../nodes/heap.js';
import { readNodeFolder } from '../nodes/node-folder.js';
import { startServer } from '../nodes/server.js';
import { hex } from '../protocol/bytes.js';
import { noMetrics } from '../protocol/observability.js';
import { type BaselineName, startBaselineServer } from './baselines/server.js';
import { cpuMs } from './measure.js';
import { threadCpuMs } from './threads.js';

export interface NodeSettings {
  readonly role: 'server' | 'broker' | BaselineName;
  readonly folder: string;
  readonly workers: number;
  readonly ordering: string;
  readonly tuning?: Partial<BrokerTuning>;
  readonly bindHost?: string;
}

export interface Sample {
  readonly cpuMs: number;
  readonly threadCpuMs: Record<string, number>;
  readonly peakRssBytes: number;
  /** To files. Linux only; otherwise NaN. */
  readonly writtenBytes: number;
  readonly counters: Record<string, number>;
  readonly height?: number;
  readonly digest?: string;
  readonly leader?: number;
}

function readNumber(file: string, pattern: RegExp): number {
  return existsSync(file) ? Number(pattern.exec(readFileSync(file, 'latin1'))?.[1]) : NaN;
}

const { role, folder, workers, ordering, tuning, bindHost }: NodeSettings = JSON.parse(process.argv[2]);
tuneHeap();
const orphaned = once(process, 'disconnect');
const counters: Record<string, number> = {};
const count = (name: string, amount = 1): void => void (counters[name] = (counters[name] ?? 0) + amount);
const options = {
  ...(await readNodeFolder(folder)),
  workers,
  ordering: await loadBackend(ordering),
  tuning,
  bindHost,
  metrics: { ...noMetrics, count, refuse: count },
};
const server =
  role === 'broker'
    ? undefined
    : await (role === 'server' ? startServer(options) : startBaselineServer(role, options));
const node = server ?? (await startBroker(options));

process.on('message', () => {
  const status = server?.status();
  process.send!({
    cpuMs: cpuMs(),
    threadCpuMs: threadCpuMs(),
    // On Linux, maxRSS starts from the parent's.
    peakRssBytes:
      1024 * (readNumber('/proc/self/status', /VmHWM:\s*(\d+)/) || process.resourceUsage().maxRSS),
    writtenBytes: readNumber('/proc/self/io', /^wchar: (\d+)/m) - (counters.bytes_sent ?? 0),
    counters,
    ...(status && { height: status.height, digest: hex(status.digest), leader: status.leader }),
  } satisfies Sample);
});
// The parent may have been killed while this node started.
if (process.connected) {
  process.send!('running');
  await orphaned;
}
await node.stop();
