import type { Command } from 'commander';
import { backend, command, decimal, list, repeated, whole, withCluster } from '../arguments.js';

function indexes(text: string, earlier: number[] = []): number[] {
  return [...earlier, ...list(text).map(whole(0))];
}

export function addChange(root: Command): void {
  const change = command(
    root,
    'change',
    "change a running cluster's servers, application or backend",
    'change propose --cluster cluster.json --remove-server 0 --add-server new/public.json > change.json',
    'change approve change.json --node server-1 > yes-1.json',
    'change submit --cluster cluster.json change.json yes-*.json',
  );

  withCluster(
    command(
      change,
      'propose',
      'print a change, for the operators to approve; it needs no network',
      'change propose --cluster cluster.json --remove-server 0 --add-server new/public.json > change.json',
      'change propose --cluster cluster.json --app ./store-2.js --ordering hotstuff > change.json',
    ),
  )
    .option('--remove-server <index>', 'a server to retire; may be repeated', indexes)
    .option('--add-server <file>', 'the public.json that keygen wrote; may be repeated', repeated)
    .option('--app <module>', "the application's next version")
    .option('--ordering <backend>', 'the next backend, by its name or its module', backend)
    .action(async (options) => (await import('../commands/change.js')).propose(options));

  command(
    change,
    'approve <change>',
    "say what a change does, and print this operator's approval; it needs no network",
    'change approve change.json --node server-1 > yes-1.json',
  )
    .requiredOption('--node <dir>', "your server's folder")
    .option('--yes', 'do not ask, even on a terminal')
    .action(async (file, options) => (await import('../commands/change.js')).approve(file, options));

  withCluster(
    command(
      change,
      'submit <change> <approvals...>',
      'have an approved change take place, and update the cluster file',
      'change submit --cluster cluster.json change.json yes-*.json',
    ),
  )
    .option('--timeout <seconds>', 'fail if the handover is not certified by then', decimal(0.001, 2e6), 600)
    .action(async (file, approvals, options) =>
      (await import('../commands/change.js')).submit(file, approvals, options),
    );

  withCluster(
    command(
      change,
      'update',
      'bring an old cluster file up to date, checking each change',
      'change update --cluster cluster.json',
    ),
  ).action(async (options) => (await import('../commands/change.js')).update(options));
}
