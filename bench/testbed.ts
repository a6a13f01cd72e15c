import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import type { BrokerTuning } from '../actors/broker/context.js';
import { awaitTask, finishTask } from '../actors/runtime/task.js';
import { Checkpoints } from '../actors/server/state/checkpoints.js';
import { Ledger } from '../actors/server/state/ledger.js';
import { loadBackend } from '../nodes/backend-module.js';
import { builtInApplication } from '../nodes/built-ins.js';
import { freeAddresses, type NewCluster, newCluster } from '../nodes/new-cluster.js';
import { DATA_FOLDER, writeClusterFolder } from '../nodes/node-folder.js';
import { EMPTY } from '../protocol/bytes.js';
import type { Committee } from '../protocol/committee.js';
import { committeeOf, type Membership } from '../protocol/membership.js';
import { openDataFolder } from '../storage/data-folder.js';
import { demand, type Report } from './measure.js';
import type { NodeSettings, Sample } from './node-process.js';
import type { Population } from './population.js';

const SEED_ROWS = 8192;
const CATCH_UP_POLLS = 3000;

export interface TestbedOptions {
  /** A built-in backend's name, or a module's path. */
  readonly ordering?: string;
  readonly servers?: number;
  readonly workers?: number;
  readonly app?: string;
  /** A folder for each node's CPU profile. */
  readonly profile?: string;
  readonly report?: Report;
}

/** What each node spent between two rounds of samples. */
export function spent(
  before: readonly Sample[],
  after: readonly Sample[],
  of: (sample: Sample) => number | undefined,
): number[] {
  return after.map((sample, i) => (of(sample) ?? 0) - (of(before[i]) ?? 0));
}

/** A cluster of processes on loopback, with storage on, in a temporary folder. */
export class Testbed {
  readonly membership: Membership;
  readonly committee: Committee;
  /** Rejects if a node ends by itself. */
  private readonly failed: Promise<never>;
  private fail!: (error: Error) => void;
  private readonly nodes = new Map<string, ChildProcess>();

  private constructor(
    private readonly options: TestbedOptions,
    private readonly folder: string,
    readonly keys: NewCluster,
  ) {
    this.membership = keys.membership;
    this.committee = committeeOf(keys.membership);
    this.failed = new Promise((_, reject) => (this.fail = reject));
  }

  /** Leaves no process and no folder behind, however `experiment` ends. */
  static async run<T>(options: TestbedOptions, experiment: (testbed: Testbed) => Promise<T>): Promise<T> {
    const appSettings =
      options.app === 'payments' || options.app === 'auction' ? { openingBalance: 1_000_000 } : {};
    const ordering = options.ordering && (await loadBackend(options.ordering)).name;
    const keys = newCluster(await freeAddresses(options.servers ?? 4, 1), {
      ...options,
      ordering,
      appSettings,
    });
    const testbed = new Testbed(options, mkdtempSync(join(tmpdir(), 'chopchop-bench-')), keys);
    const remove = (): void => rmSync(testbed.folder, { recursive: true, force: true });
    process.once('exit', remove);
    try {
      await writeClusterFolder(testbed.folder, keys);
      return await Promise.race([testbed.failed, experiment(testbed)]);
    } finally {
      const nodes = [...testbed.nodes.values()];
      testbed.nodes.clear();
      await Promise.all(nodes.map((child) => (child.disconnect(), once(child, 'exit'))));
      process.off('exit', remove);
      remove();
    }
  }

  /** Signing up a million clients would take most of an hour, so the servers start from a checkpoint. */
  async enrol(people: Population, clients: number): Promise<void> {
    const { membership, committee } = this;
    const ledger = new Ledger(builtInApplication(membership), membership.checkpointBytes, Buffer.alloc(16));
    const signingKeys = Array.from(
      { length: Math.min(clients, SEED_ROWS) },
      (_, id) => people.keysOf(id).signingKey,
    );
    const signingRows = Buffer.concat(signingKeys);
    const { directory } = ledger;
    directory.reserve((directory.size = clients));
    for (let first = 0; first < clients; first += SEED_ROWS) {
      const [signing, multi] = directory.parts(first, Math.min(SEED_ROWS, clients - first));
      signingRows.copy(signing);
      people.multiKeys.rows(first, Math.min(SEED_ROWS, clients - first)).copy(multi);
    }
    ledger.deduplication.reserve(clients);
    for (const [index, { signingKey }] of membership.servers.entries()) {
      const store = await openDataFolder(join(this.folderOf(`server-${index}`), DATA_FOLDER), {
        ...committee,
        signingKey,
      });
      await awaitTask(new Checkpoints(store).write(finishTask(ledger.capture()), EMPTY));
      await store.close();
    }
  }

  folderOf(node: string): string {
    return join(this.folder, node);
  }

  async startServers(role: 'server' | 'baseline' = 'server'): Promise<void> {
    await Promise.all(this.committee.indexes.map((index) => this.start(`server-${index}`, { role })));
  }

  startBroker(tuning?: Partial<BrokerTuning>): Promise<void> {
    return this.start('broker-0', { role: 'broker', tuning });
  }

  kill(server: number): void {
    const child = this.nodes.get(`server-${server}`);
    this.nodes.delete(`server-${server}`);
    child?.kill('SIGKILL');
  }

  /** Of the nodes that are alive. */
  sample(role: 'server' | 'broker'): Promise<Sample[]> {
    const children = [...this.nodes].filter(([name]) => name.startsWith(role));
    return Promise.all(
      children.map(async ([, child]) => (child.send('sample'), (await once(child, 'message'))[0])),
    );
  }

  /** Waits until every live server has delivered this many messages in all, and demands that they agree. */
  async agreement(messages: number): Promise<Sample[]> {
    const delivered = (sample: Sample): number => sample.counters.messages_delivered ?? 0;
    const agree = (all: Sample[]): boolean =>
      all.every((one) => delivered(one) === messages && one.digest === all[0].digest);
    let samples = await this.sample('server');
    for (let polls = 0; polls < CATCH_UP_POLLS && !agree(samples); polls++) {
      await setTimeout(20);
      samples = await this.sample('server');
    }
    demand(
      agree(samples),
      `of ${messages} messages the servers delivered ${samples.map(delivered).join(', ')}, or their digests differ`,
    );
    return samples;
  }

  private async start(name: string, settings: Pick<NodeSettings, 'role' | 'tuning'>): Promise<void> {
    const { workers = 1, profile, ordering = this.membership.ordering } = this.options;
    const argument = JSON.stringify({
      ...settings,
      workers,
      ordering,
      folder: this.folderOf(name),
    } satisfies NodeSettings);
    const execArgv = profile ? ['--cpu-prof', `--cpu-prof-dir=${join(profile, name)}`] : [];
    const stdio = ['ignore', 'ignore', 'inherit', 'ipc'] as const;
    const child = fork(new URL('./node-process.js', import.meta.url), [argument], {
      execArgv,
      stdio: [...stdio],
      serialization: 'advanced',
    });
    this.nodes.set(name, child);
    child.once(
      'exit',
      () => this.nodes.delete(name) && this.fail(new Error(`The benchmark failed: ${name} ended.`)),
    );
    await once(child, 'message');
  }
}
