import { cp } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import type { BrokerTuning } from '../actors/broker/context.js';
import { loadBackend } from '../nodes/backend-module.js';
import { freeAddresses, type NewCluster, newCluster } from '../nodes/new-cluster.js';
import { DATA_FOLDER, writeClusterFolder } from '../nodes/node-folder.js';
import type { Committee } from '../protocol/committee.js';
import { committeeOf, type Membership } from '../protocol/membership.js';
import { forkNode, type MeasuredNode } from './forked-node.js';
import { demand, type Report } from './measure.js';
import type { NodeSettings, Sample } from './node-process.js';
import type { Population } from './population.js';
import { adoptStartingCheckpoint, writeStartingCheckpoint } from './starting-checkpoint.js';
import { type TemporaryFolder, temporaryFolder } from './temporary-folder.js';

const CATCH_UP_POLLS = 3000;

export interface TestbedOptions {
  /** A built-in backend's name, or a module's path. */
  readonly ordering?: string;
  readonly servers?: number;
  /** Of the nodes, if they are not to be on loopback. */
  readonly addresses?: Parameters<typeof newCluster>[0];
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

/** A cluster of processes, by default on loopback, with storage on, in a temporary folder. */
export class Testbed {
  readonly membership: Membership;
  readonly committee: Committee;
  /** Rejects if a node ends by itself. */
  private readonly failed: Promise<never>;
  private fail!: (error: Error) => void;
  private readonly nodes = new Map<string, MeasuredNode>();

  private constructor(
    private readonly options: TestbedOptions,
    private readonly folder: TemporaryFolder,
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
    const keys = newCluster(options.addresses ?? (await freeAddresses(options.servers ?? 4, 1)), {
      ...options,
      ordering,
      appSettings,
    });
    const testbed = new Testbed(options, temporaryFolder('chopchop-bench-'), keys);
    try {
      await writeClusterFolder(testbed.folder.path, keys);
      return await Promise.race([testbed.failed, experiment(testbed)]);
    } finally {
      await Promise.all(Array.from(testbed.nodes.values(), (node) => node.stop()));
      testbed.folder.remove();
    }
  }

  /** What a load broker in this process signs with. */
  get brokerSeed(): Buffer {
    return this.keys.brokerSeeds[0];
  }

  /** Threads for signatures, in each node. */
  get workers(): number {
    return this.options.workers ?? 1;
  }

  /** Gives server 0 a checkpoint that holds the clients, and returns its data folder. */
  async makeCheckpoint(people: Population, clients: number): Promise<string> {
    const folder = join(this.folderOf('server-0'), DATA_FOLDER);
    await writeStartingCheckpoint(folder, this.membership, people, clients);
    return folder;
  }

  /** Gives every server that checkpoint. */
  async enrol(people: Population, clients: number): Promise<void> {
    const checkpoint = await this.makeCheckpoint(people, clients);
    for (const index of this.committee.indexes.slice(1)) {
      const folder = join(this.folderOf(`server-${index}`), DATA_FOLDER);
      await cp(checkpoint, folder, { recursive: true });
      await adoptStartingCheckpoint(folder, this.membership, index);
    }
  }

  /** Counts a node in, wherever it runs. */
  add(name: string, node: MeasuredNode): void {
    this.nodes.set(name, node);
  }

  folderOf(node: string): string {
    return join(this.folder.path, node);
  }

  async startServers(role: Exclude<NodeSettings['role'], 'broker'> = 'server'): Promise<void> {
    await Promise.all(this.committee.indexes.map((index) => this.start(`server-${index}`, { role })));
  }

  startBroker(tuning?: Partial<BrokerTuning>): Promise<void> {
    return this.start('broker-0', { role: 'broker', tuning });
  }

  async kill(server: number): Promise<void> {
    const node = this.nodes.get(`server-${server}`);
    this.nodes.delete(`server-${server}`);
    await node?.stop('SIGKILL');
  }

  /** Of the nodes that are alive. */
  sample(role: 'server' | 'broker'): Promise<Sample[]> {
    return Promise.all(
      [...this.nodes].flatMap(([name, node]) => (name.startsWith(role) ? node.sample() : [])),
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
    const { profile, ordering = this.membership.ordering } = this.options;
    const node = forkNode(
      { ...settings, workers: this.workers, ordering, folder: this.folderOf(name) },
      this.folder,
      () => this.fail(new Error(`The benchmark failed: ${name} ended.`)),
      profile && join(profile, name),
    );
    this.add(name, node);
    await node.running;
  }
}
