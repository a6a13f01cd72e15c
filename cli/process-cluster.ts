import { type ChildProcess, fork } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CLUSTER_FILE, readClusterFile } from '../nodes/cluster-file.js';
import { freeAddresses, newCluster } from '../nodes/new-cluster.js';
import { KEYS_FILE, nodeNames, PART_FILE, writeClusterFolder } from '../nodes/node-folder.js';
import { hex } from '../protocol/bytes.js';
import { membershipAt } from '../protocol/lineage.js';
import type { Membership, Parameters } from '../protocol/membership.js';
import { STOP_PATIENCE_MS } from './parent.js';

export const EXECUTABLE = fileURLToPath(new URL('./main.js', import.meta.url));

export const roleOf = (name: string): string => (name.startsWith('broker-') ? 'broker' : 'server');

interface Running {
  readonly child: ChildProcess;
  readonly exited: Promise<number | null>;
}

/** The nodes of a cluster folder, each a process of its own. They stop if this process dies. */
export class ProcessCluster {
  readonly clusterFile: string;
  /** Further arguments for a node. */
  argumentsOf: (name: string) => string[] = () => [];
  private readonly running = new Map<string, Running>();
  private readonly lastSignals = new Map<string, NodeJS.Signals | null>();

  private constructor(
    readonly folder: string,
    readonly membership: Membership,
    private readonly isTemporary: boolean,
  ) {
    this.clusterFile = join(folder, CLUSTER_FILE);
  }

  static async open(folder: string): Promise<ProcessCluster> {
    return new ProcessCluster(folder, await readClusterFile(join(folder, CLUSTER_FILE)), false);
  }

  /** Four servers and two brokers on free loopback ports, in a folder that `stop` removes. */
  static async temporary(parameters: Partial<Parameters> = {}): Promise<ProcessCluster> {
    const folder = mkdtempSync(join(tmpdir(), 'chopchop-'));
    const cluster = newCluster(await freeAddresses(4, 2), parameters);
    await writeClusterFolder(folder, cluster).catch((error) => {
      rmSync(folder, { recursive: true, force: true });
      throw error;
    });
    return new ProcessCluster(folder, cluster.membership, true);
  }

  /** The nodes whose folders are here. After a change, a server's name no longer says its index. */
  get names(): string[] {
    const listed = nodeNames(membershipAt(this.membership, 0)).filter((name) =>
      existsSync(join(this.folder, name)),
    );
    const isNewcomer = (name: string): boolean => {
      const [keys, part] = [KEYS_FILE, PART_FILE].map((file) => join(this.folder, name, file));
      if (listed.includes(name) || !existsSync(keys) || !existsSync(part)) return false;
      const text = readFileSync(part, 'utf8');
      return this.membership.servers.some(({ signingKey }) => text.includes(hex(signingKey)));
    };
    return [
      ...listed,
      ...(this.membership.lineage ? readdirSync(this.folder).filter(isNewcomer).sort() : []),
    ];
  }

  pidOf(name: string): number | undefined {
    return this.running.get(name)?.child.pid;
  }

  /** Resolves once the nodes run; those that already do are left alone. */
  async start(...names: string[]): Promise<void> {
    const stopped = (names.length > 0 ? names : this.names).filter((name) => !this.running.has(name));
    await Promise.all(stopped.map((name) => this.startOne(name)));
  }

  /** Resolves with the node's exit status, or with null if a signal ended it. */
  exited(name: string): Promise<number | null> {
    return this.running.get(name)?.exited ?? Promise.resolve(null);
  }

  /** How a node last failed. One that a signal ended had no time to say. */
  causeOfEnd(name: string): string {
    const signal = this.lastSignals.get(name);
    if (!signal) return 'its own message is above';
    return `it was killed by ${signal}${signal === 'SIGKILL' ? ', which is also how the system ends one that runs out of memory' : ''}`;
  }

  kill(name: string, signal: NodeJS.Signals = 'SIGKILL'): Promise<number | null> {
    this.running.get(name)?.child.kill(signal);
    return this.exited(name);
  }

  async stop(): Promise<void> {
    const killAll = (signal: NodeJS.Signals): Promise<unknown> =>
      Promise.all([...this.running.keys()].map((name) => this.kill(name, signal)));
    const lastResort = setTimeout(() => void killAll('SIGKILL'), STOP_PATIENCE_MS);
    await killAll('SIGTERM');
    clearTimeout(lastResort);
    if (this.isTemporary) rmSync(this.folder, { recursive: true, force: true });
  }

  private startOne(name: string): Promise<void> {
    const args = [roleOf(name), join(this.folder, name), ...this.argumentsOf(name)];
    const child = fork(EXECUTABLE, args, { execArgv: [], stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
    const exited = new Promise<number | null>((resolve) => {
      const end = (status: number | null, signal: NodeJS.Signals | null): void => {
        this.running.delete(name);
        this.lastSignals.set(name, signal);
        resolve(status);
      };
      // One that could not be spawned never exits.
      child.once('exit', end).once('error', () => child.pid ?? end(1, null));
    });
    this.running.set(name, { child, exited });
    return new Promise((resolve, reject) => {
      child.once('message', () => resolve()).once('error', reject);
      void exited.then(() => reject(new Error(`${name} did not start; ${this.causeOfEnd(name)}.`)));
    });
  }
}
