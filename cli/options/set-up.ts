import type { Command } from 'commander';
import { Option } from 'commander';
import { LIMITS } from '../../protocol/limits.js';
import { command, list, orderingOption, size, whole } from '../arguments.js';

function withParameters(target: Command): Command {
  return target
    .addOption(orderingOption())
    .option(
      '--app <name>',
      'log, payments, auction, pixel-war, or a path such as ./app.js for your own',
      'log',
    )
    .option('--app-settings <json>', "the application's opening state")
    .option('--checkpoint-bytes <size>', 'the least work between two checkpoints (default: 64M)', size);
}

export function addSetUp(root: Command): void {
  command(
    root,
    'demo',
    'start a cluster, broadcast, and show that all servers agree',
    'demo',
    'demo --ordering hotstuff --file notes.txt',
    'demo --app pixel-war --stay',
  )
    .addOption(orderingOption())
    .option('--file <file>', 'broadcast the lines of this file')
    .addOption(
      new Option('--app <name>', 'the application to show').choices(['log', 'pixel-war']).default('log'),
    )
    .option('--stay', 'keep running, with a dashboard, until interrupted')
    .action(async (options) => (await import('../commands/demo.js')).demo(options));

  withParameters(
    command(
      root,
      'init <dir>',
      'write a cluster file and a folder for each node',
      'init net',
      'init net --ordering hotstuff --server-hosts a.example,b.example,c.example,d.example',
      'init net --ordering ./mine.js',
      'init net --compose --app ./app.js --expose 127.0.0.1',
      'init net --kubernetes --image chopchop:local --expose nodes.example',
    ),
  )
    .option('--servers <count>', 'how many servers (default: 4)', whole(0, LIMITS.servers))
    .option('--brokers <count>', 'how many brokers (default: 2)', whole(1, LIMITS.servers))
    .option('--base-port <port>', 'ports count up from here, two a node', whole(1, 65_535), 7400)
    .option('--server-hosts <hosts>', 'a name or address for each server, with commas', list)
    .option('--broker-hosts <hosts>', 'a name or address for each broker, with commas', list)
    .addOption(
      new Option('--kubernetes', 'also write Kubernetes manifests').conflicts([
        'compose',
        'serverHosts',
        'brokerHosts',
      ]),
    )
    .addOption(new Option('--compose', 'also write a Compose file').conflicts(['serverHosts', 'brokerHosts']))
    .option('--image <image>', 'the container image for those', 'chopchop:local')
    .option('--expose <host>', 'let in clients from outside the containers, who reach them at this host')
    .option(
      '--expose-port <port>',
      'the outside ports count up from here (default: the base port; 30400 for Kubernetes)',
      whole(1, 65_535),
    )
    .action(async (dir, options) => (await import('../commands/init.js')).init(dir, options));

  command(
    root,
    'keygen <dir>',
    "make one node's keys, and the public part to hand over",
    'keygen mine --role server --address a.example:7400',
  )
    .addOption(
      new Option('--role <role>', 'what the node is').choices(['server', 'broker']).makeOptionMandatory(),
    )
    .requiredOption('--address <host:port>', 'where others reach it')
    .action(async (dir, options) => (await import('../commands/init.js')).keygen(dir, options));

  withParameters(
    command(
      root,
      'assemble <parts...>',
      "print the cluster file made of operators' public parts",
      'assemble a.json b.json c.json d.json broker.json > cluster.json',
    ),
  ).action(async (parts, options) => (await import('../commands/init.js')).assemble(parts, options));
}
