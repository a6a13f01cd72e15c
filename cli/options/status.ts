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
    .option('--check', 'exit 1 unless a quorum is up, in agreement and not diverged, and a broker is up')
    .action(async (options) => (await import('../commands/status.js')).status(options));
}
