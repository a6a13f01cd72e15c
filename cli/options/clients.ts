import type { Command } from 'commander';
import {
  command,
  encodingOption,
  whole,
  withClient,
  withCluster,
  withReader,
  withServer,
} from '../arguments.js';

export function addClients(root: Command): void {
  withClient(
    command(
      root,
      'send [messages...]',
      'broadcast arguments, or the lines of a file or of standard input',
      'send --cluster net/cluster.json --identity me.json hello',
      'send --cluster net/cluster.json --identity me.json --file notes.txt > receipts.jsonl',
    ),
  )
    .addOption(encodingOption())
    .option('--file <file>', 'broadcast each line that is not empty')
    .option('--finish', 'only finish what an earlier run left pending')
    .action(async (messages, options) => (await import('../commands/send.js')).send(messages, options));

  command(
    root,
    'identity <file>',
    "print an identity's public key, and create it if need be",
    'identity me.json',
  )
    .option('--cluster <file>', 'check that it is not used with another cluster')
    .action(async (file, options) => (await import('../commands/identity.js')).identity(file, options));

  withReader(
    command(
      root,
      'query [parameters...]',
      'ask the application, on the word of f+1 servers',
      'query --cluster net/cluster.json --at-least 12 client=7',
    ),
  ).action(async (parameters, options) => (await import('../commands/query.js')).query(parameters, options));

  withServer(
    command(
      root,
      'log',
      'print what a server has delivered',
      'log --cluster net/cluster.json',
      'log --cluster net/cluster.json --server 2 --from 100 --follow',
    ),
  )
    .option('--from <height>', 'start here (default: the oldest kept)', whole(0, 2 ** 48 - 1))
    .option('--follow', 'wait for more')
    .addOption(encodingOption())
    .action(async (options) => (await import('../commands/log.js')).log(options));

  withCluster(
    command(
      root,
      'verify [receipts]',
      'check receipts, with no network',
      'verify --cluster net/cluster.json receipts.jsonl',
    ),
  ).action(async (file, options) => (await import('../commands/verify.js')).verify(file, options));
}
