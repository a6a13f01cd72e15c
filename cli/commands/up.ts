import { badInput } from '../../nodes/text.js';
import { type HeldFlags, loadClusterBackends, moduleArguments } from '../modules.js';
import { interrupted, note } from '../output.js';
import { ProcessCluster, roleOf } from '../process-cluster.js';

export async function up(folder: string, flags: HeldFlags): Promise<void> {
  const cluster = await ProcessCluster.open(folder);
  const { names } = cluster;
  if (names.length === 0)
    throw badInput(`${folder} holds no node's folder. Name the folder that \`chopchop init\` wrote.`);
  const isServer = (name: string): boolean => roleOf(name) === 'server';
  // So that a mistake is told once, and not by every server.
  if (names.some(isServer)) await loadClusterBackends(flags.ordering, cluster.membership);
  cluster.argumentsOf = (name) => (isServer(name) ? moduleArguments(flags) : []);
  const stopping = interrupted();

  async function run(): Promise<void> {
    await cluster.start();
    note(`${names.length} nodes are up. Ctrl-C stops them.`);
    // The cluster is meant to outlast a node, so one that ends leaves the others running.
    const statuses = await Promise.all(
      names.map(async (name) => {
        const status = await cluster.exited(name);
        if (status !== 0) note(`${name} has ended; ${cluster.causeOfEnd(name)}.`);
        return status;
      }),
    );
    if (statuses.some((status) => status !== 0)) throw new Error('Every node has ended.');
  }
  await Promise.race([stopping, run()]).finally(() => cluster.stop());
}
