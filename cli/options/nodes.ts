import type { Command } from 'commander';
import { InvalidArgumentError, Option } from 'commander';
import { backendModuleOption, command, repeated, size, whole } from '../arguments.js';

/** With a port it would pass for a name, and the error would blame DNS. */
function hostAlone(text: string): string {
  if (!/^([^:]*|\[.*\]):\d+$/.test(text)) return text;
  throw new InvalidArgumentError('Give a host with no port. The port is the one in cluster.json.');
}

function withNodeOptions(target: Command): Command {
  return target
    .option('--bind <host>', 'the local address to listen on, if not the one that others dial', hostAlone)
    .option('--http <[host:]port>', 'where to serve HTTP, or "off"; on loopback unless a host is given')
    .option(
      '--workers <count>',
      'threads for signatures and long batches (default: cores - 1, at most 8)',
      whole(1, 256),
    )
    .addOption(
      new Option('--log-level <level>', 'how much to log')
        .choices(['debug', 'info', 'warn', 'error'])
        .default('info'),
    );
}

export function addNodes(root: Command): void {
  withNodeOptions(
    command(
      root,
      'server <dir>',
      'run one server',
      'server net/server-0',
      'server net/server-0 --app ./counter.js --retention 20G',
      'server new --change change.json',
    ),
  )
    .option(
      '--app <module>',
      'a module whose default export makes your application from its settings; may be repeated, to hold the next version too',
      repeated,
    )
    .option('--change <file>', 'for a server that this change is to add, so that it can start before')
    .addOption(backendModuleOption())
    .option('--data <dir>', 'where to keep data (default: data/ in the folder)')
    .option('--retention <size>', 'how much of the log stays on disk (default: 4G)', size)
    .action(async (dir, options) => (await import('../commands/node.js')).server(dir, options));

  withNodeOptions(
    command(
      root,
      'broker [dir]',
      'run one broker: a listed one from its folder, or a further one',
      'broker net/broker-0',
      'broker --cluster net/cluster.json --listen 127.0.0.1:7500',
    ),
  )
    .option('--cluster <file>', 'for a further broker: the cluster file')
    .option('--listen <host:port>', 'for a further broker: where clients reach it')
    .option(
      '--websocket <[host:]port>',
      'where to take WebSockets, or "off" (default: on TCP, at the address that it has on UDP)',
    )
    .option(
      '--reduction-timeout <ms>',
      'wait this long for every share (default: follow the quickest client)',
      whole(1, 600_000),
    )
    .option(
      '--distil-from <count>',
      'distil only batches of this many entries or more (default: 80)',
      whole(1),
    )
    .option('--data <dir>', 'where to keep its lock (default: data/ in the folder)')
    .action(async (dir, options) => (await import('../commands/node.js')).broker(dir, options));

  command(root, 'up <dir>', "run all of a folder's nodes on this machine", 'up net')
    .option('--app <module>', 'your own application, as for the server command', repeated)
    .addOption(backendModuleOption())
    .action(async (dir, options) => (await import('../commands/up.js')).up(dir, options));
}
