import { type ChildProcess, fork } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CLUSTER_FILE, readClusterFile } from '../nodes/cluster-file.js';
import { freeAddresses, newCluster } from '../nodes/new-cluster.js';
import { writeClusterFolder } from '../nodes/node-folder.js';
import type { Membership, Parameters } from '../protocol/membership.js';

export const EXECUTABLE = fileURLToPath(new URL('./main.js', import.meta.url));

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
    await writeClusterFolder(folder, cluster);
    return new ProcessCluster(folder, cluster.membership, true);
  }

  /** The nodes whose folders are here. */
  get names(): string[] {
    const { servers, brokers } = this.membership;
    const names = [...servers.map((_, i) => `server-${i}`), ...brokers.map((_, i) => `broker-${i}`)];
    return names.filter((name) => existsSync(join(this.folder, name)));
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

  kill(name: string, signal: NodeJS.Signals = 'SIGKILL'): Promise<number | null> {
    this.running.get(name)?.child.kill(signal);
    return this.exited(name);
  }

  async stop(): Promise<void> {
    await Promise.all([...this.running.keys()].map((name) => this.kill(name, 'SIGTERM')));
    if (this.isTemporary) rmSync(this.folder, { recursive: true, force: true });
  }

  private startOne(name: string): Promise<void> {
    const args = [name.split('-')[0], join(this.folder, name), ...this.argumentsOf(name)];
    const child = fork(EXECUTABLE, args, { execArgv: [], stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
    const exited = new Promise<number | null>((resolve) =>
      child.once('exit', (status) => {
        this.running.delete(name);
        resolve(status);
      }),
    );
    this.running.set(name, { child, exited });
    return new Promise((resolve, reject) => {
      child.once('message', () => resolve()).once('error', reject);
      void exited.then(() => reject(new Error(`${name} did not start; its own message is above.`)));
    });
  }
}
