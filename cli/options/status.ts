import type { Command } from 'commander';
import { command, withCluster } from '../arguments.js';

export function addStatus(root: Command): void {
  withCluster(
    command(
      root,
      'status',
      'show every node, up or down',
      'status --cluster net/cluster.json --json',
      'status --cluster net/cluster.json --check',
    ),
  )
    .option('--json', 'print one JSON object')
    .option('--check', 'exit 1 unless a quorum of servers is ready and in agreement, and has a broker')
    .action(async (options) => (await import('../commands/status.js')).status(options));
}
