import type { Command } from 'commander';
import { command, orderingOption, whole } from '../arguments.js';

export function addSimulation(root: Command): void {
  command(
    root,
    'simulate',
    'run the cluster under random faults on virtual time, and check it',
    'simulate --seeds 200',
    'simulate --ordering hotstuff --seed 17 --trace',
    'simulate --ordering ./mine.js',
  )
    .addOption(orderingOption().default(undefined, 'each built-in one'))
    .option('--seeds <count>', 'how many seeds a backend (default: 50, or 1 with --seed)', whole(1))
    .option('--seed <seed>', 'the first seed', whole(0))
    .option('--correct-servers', 'let no server lie or lose its disk, for a backend that cannot bear that')
    .option('--trace', 'print every event')
    .action(async (options) => (await import('../commands/simulate.js')).campaign(options));

  command(
    root,
    'trace [message]',
    'show one broadcast as a Mermaid sequence diagram, or as a page',
    'trace',
    'trace --ordering hotstuff --html trace.html',
  )
    .addOption(orderingOption())
    .option('--html <file>', 'write a page with a timeline by node and actor instead')
    .action(async (message, options) => (await import('../commands/simulate.js')).trace(message, options));
}
