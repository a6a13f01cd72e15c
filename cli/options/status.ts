import type { Command } from 'commander';
import { command, withCluster } from '../arguments.js';

export function addStatus(root: Command): void {
  withCluster(
    command(root, 'status', 'show every node, up or down', 'status --cluster net/cluster.json --json'),
  )
    .option('--json', 'print one JSON object')
    .action(async (options) => (await import('../commands/status.js')).status(options));
}
