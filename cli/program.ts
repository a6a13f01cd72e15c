/** Every command and its options. Each loads its code only when it runs, so that help is quick. */
import { createRequire } from 'node:module';
import { Command, Option } from 'commander';
import { LIMITS } from '../protocol/limits.js';
import {
  backendModuleOption,
  command,
  decimal,
  encodingOption,
  list,
  orderingOption,
  size,
  whole,
  withClient,
  withCluster,
  withReader,
  withServer,
} from './arguments.js';
import type * as AppCommands from './commands/apps.js';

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

function withNodeOptions(target: Command): Command {
  return target
    .option('--bind <host>', 'the local address to listen on, if not the one that others dial')
    .option('--http <[host:]port>', 'where to serve HTTP, or "off"; on loopback unless a host is given')
    .option(
      '--workers <count>',
      'threads that check signatures (default: cores - 1, at most 8)',
      whole(1, 256),
    )
    .addOption(
      new Option('--log-level <level>', 'how much to log')
        .choices(['debug', 'info', 'warn', 'error'])
        .default('info'),
    );
}

function addSetUp(root: Command): void {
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
    .action(async (options) => (await import('./commands/demo.js')).demo(options));

  withParameters(
    command(
      root,
      'init <dir>',
      'write a cluster file and a folder for each node',
      'init net',
      'init net --ordering hotstuff --server-hosts a.example,b.example,c.example,d.example',
      'init net --ordering ./mine.js',
      'init net --kubernetes --image chopchop:local',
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
    .action(async (dir, options) => (await import('./commands/init.js')).init(dir, options));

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
    .action(async (dir, options) => (await import('./commands/init.js')).keygen(dir, options));

  withParameters(
    command(
      root,
      'assemble <parts...>',
      "print the cluster file made of operators' public parts",
      'assemble a.json b.json c.json d.json broker.json > cluster.json',
    ),
  ).action(async (parts, options) => (await import('./commands/init.js')).assemble(parts, options));
}

function addNodes(root: Command): void {
  withNodeOptions(
    command(
      root,
      'server <dir>',
      'run one server',
      'server net/server-0',
      'server net/server-0 --app ./counter.js --retention 20G',
    ),
  )
    .option('--app <module>', 'a module whose default export makes your application from its settings')
    .addOption(backendModuleOption())
    .option('--data <dir>', 'where to keep data (default: data/ in the folder)')
    .option('--retention <size>', 'how much of the log stays on disk (default: 4G)', size)
    .action(async (dir, options) => (await import('./commands/node.js')).server(dir, options));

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
    .action(async (dir, options) => (await import('./commands/node.js')).broker(dir, options));

  command(root, 'up <dir>', "run all of a folder's nodes on this machine", 'up net')
    .option('--app <module>', 'your own application, as for the server command')
    .addOption(backendModuleOption())
    .action(async (dir, options) => (await import('./commands/up.js')).up(dir, options));
}

function addClients(root: Command): void {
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
    .action(async (messages, options) => (await import('./commands/send.js')).send(messages, options));

  command(
    root,
    'identity <file>',
    "print an identity's public key, and create it if need be",
    'identity me.json',
  )
    .option('--cluster <file>', 'check that it is not used with another cluster')
    .action(async (file, options) => (await import('./commands/identity.js')).identity(file, options));

  withReader(
    command(
      root,
      'query [parameters...]',
      'ask the application, on the word of f+1 servers',
      'query --cluster net/cluster.json --at-least 12 client=7',
    ),
  ).action(async (parameters, options) => (await import('./commands/query.js')).query(parameters, options));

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
    .action(async (options) => (await import('./commands/log.js')).log(options));

  withCluster(
    command(
      root,
      'verify [receipts]',
      'check receipts, with no network',
      'verify --cluster net/cluster.json receipts.jsonl',
    ),
  ).action(async (file, options) => (await import('./commands/verify.js')).verify(file, options));

  withCluster(
    command(root, 'status', 'show every node, up or down', 'status --cluster net/cluster.json --json'),
  )
    .option('--json', 'print one JSON object')
    .action(async (options) => (await import('./commands/status.js')).status(options));
}

function addApplications(root: Command): void {
  const at = '--cluster net/cluster.json';
  const as = `${at} --identity me.json`;
  const load = (): Promise<typeof AppCommands> => import('./commands/apps.js');
  const act = (parent: Command, usage: string, summary: string, example: string): void =>
    void withClient(command(parent, usage, summary, `${parent.name()} ${example} ${as}`)).action(
      async (...args) =>
        (await load()).act(parent.name(), args.at(-1).name(), args.slice(0, -2), args.at(-2)),
    );
  const read = (parent: Command, usage: string, summary: string, example: string): void =>
    void withReader(command(parent, usage, summary, `${parent.name()} ${example} ${at}`)).action(
      async (...args) => {
        const names = (args.at(-1) as Command).registeredArguments.map((argument) => argument.name());
        await (
          await load()
        ).read(parent.name(), Object.fromEntries(names.map((name, i) => [name, args[i]])), args.at(-2));
      },
    );

  const payments = command(root, 'payments', 'pay, and read balances', `payments pay 1 25 ${as}`);
  act(payments, 'pay <recipient> <amount>', 'pay another client', 'pay 1 25');
  read(payments, 'balance <client>', "show a client's balance", 'balance 1');

  const auction = command(root, 'auction', 'bid on tokens, and sell them', `auction bid 3 40 ${as}`);
  act(auction, 'bid <token> <amount>', "bid on another client's token", 'bid 3 40');
  act(auction, 'take <token>', 'take the highest bid on your own token', 'take 0');
  read(auction, 'show <token>', "show a token's owner and highest bid", 'show 3');
  read(auction, 'balance <client>', "show a client's unlocked money", 'balance 1');

  const pixels = command(
    root,
    'pixel-war',
    'paint the board, and read it',
    `pixel-war paint 10 20 ff8800 ${as}`,
  );
  act(pixels, 'paint <x> <y> <colour>', 'paint one pixel; the colour is RRGGBB', 'paint 10 20 ff8800');
  read(pixels, 'show <x> <y>', "show a pixel's colour", 'show 10 20');
}

function addSimulation(root: Command): void {
  command(
    root,
    'simulate',
    'run the cluster under random faults on virtual time, and check it',
    'simulate --seeds 200',
    'simulate --ordering hotstuff --seed 17 --trace',
    'simulate --ordering ./mine.js',
  )
    .addOption(orderingOption().default(undefined, 'both'))
    .option('--seeds <count>', 'how many seeds a backend (default: 50, or 1 with --seed)', whole(1))
    .option('--seed <seed>', 'the first seed', whole(0))
    .option('--correct-servers', 'let no server lie or lose its disk, for a backend that cannot bear that')
    .option('--trace', 'print every event')
    .action(async (options) => (await import('./commands/simulate.js')).campaign(options));

  command(
    root,
    'trace [message]',
    'show one broadcast as a Mermaid sequence diagram, or as a page',
    'trace',
    'trace --ordering hotstuff --html trace.html',
  )
    .addOption(orderingOption())
    .option('--html <file>', 'write a page with a timeline by node and actor instead')
    .action(async (message, options) => (await import('./commands/simulate.js')).trace(message, options));
}

function addBenchmarks(root: Command): void {
  const bench = command(
    root,
    'bench',
    'measure this machine',
    'bench server --json',
    'bench paper --quick --out results',
  );
  const add = (name: string, summary: string): Command =>
    command(
      bench,
      name,
      summary,
      name === 'paper' ? 'bench paper --quick --out results' : `bench ${name} --json`,
    )
      .addOption(orderingOption())
      .option('--json', 'print one JSON object')
      .action(async (options) => (await import('./commands/bench.js')).bench(name, options));
  const onCluster = (name: string, summary: string, batches: number): Command =>
    add(name, summary)
      .option('--batches <count>', 'how many batches to measure', whole(1, 10_000), batches)
      .option('--servers <count>', 'how many servers', whole(4, 64), 4)
      .option('--workers <count>', 'worker threads a node', whole(1, 256), 1)
      .option('--profile <dir>', "write each node's CPU profile here");

  command(bench, 'clients', 'real clients on a cluster with default settings', 'bench clients --json')
    .addOption(orderingOption())
    .option(
      '--clients <counts>',
      'how many clients at once, with commas',
      (text: string) => list(text).map(whole(1, 100_000)),
      [1, 10, 100, 1000],
    )
    .option('--seconds <count>', 'how long each load is measured', decimal(0.1, 3600), 8)
    .option('--warm-up <seconds>', 'how long the cluster runs before that', decimal(0, 45), 40)
    .option('--json', 'print one JSON object')
    .action(async (options) => (await import('./commands/bench-clients.js')).clients(options));
  onCluster('server', 'servers under a load broker', 512)
    .option('--clients <count>', 'how many clients there are', whole(1, 2 ** 28), 2 ** 20)
    .option('--entries <count>', 'messages a batch (default: as many as fit)', whole(1, LIMITS.batchEntries))
    .option('--message-bytes <count>', 'the size of a message', whole(1, LIMITS.messageBytes), 8)
    .option('--distilled <share>', 'the share of messages that are distilled', decimal(0, 1), 1)
    .option('--rate <count>', 'offer this many messages a second (default: as many as are taken)', whole(1))
    .addOption(
      new Option('--app <name>', 'the application').choices(['log', 'payments', 'auction', 'pixel-war']),
    );
  onCluster('broker', 'a broker under load clients, over UDP', 12).option(
    '--clients <count>',
    'how many clients',
    whole(1, LIMITS.entriesPerBroker),
    16_384,
  );
  add('batch', 'the size of one batch, and the cost of each step').option(
    '--clients <count>',
    'how many clients there are',
    whole(1, 2 ** 28),
    2 ** 20,
  );
  onCluster('latency', 'one client on an idle cluster', 100);
  onCluster('sign-up', 'servers under groups of sign-ups', 8);
  command(
    bench,
    'attacks',
    'what each adversary costs beside a crash, in the simulator',
    'bench attacks --only slow-leader',
  )
    .addOption(orderingOption().default(undefined, 'both'))
    .option('--servers <count>', 'just this many servers (default: 4, and 7)', whole(4, 64))
    .option('--only <adversaries>', 'just these adversaries or roles, with commas', list)
    .option('--link-ms <delay>', 'the one-way delay of every link', whole(1, 1000), 10)
    .option('--seed <number>', "the simulator's seed", whole(0), 1)
    .option('--json', 'print one JSON object')
    .action(async (options) => (await import('./commands/attacks.js')).attacks(options));
  add('paper', "the paper's evaluation at this machine's size, with plots")
    .requiredOption('--out <dir>', 'where to write the numbers and plots')
    .option('--quick', 'one short run a point')
    .option('--only <experiments>', 'run just these, with commas', list)
    .option('--round-trips <file>', 'a CSV of round trips between regions, for the simulation');
}

export function program(): Command {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const root = new Command('chopchop')
    .description('Chop Chop, a Byzantine atomic broadcast. Start with: chopchop demo')
    .version(version)
    .exitOverride()
    .configureOutput({
      outputError: (text, write) =>
        write(
          `chopchop: ${text
            .replace(/^error: /, '')
            .trim()
            .replace(/\n/g, ' ')} (see --help)\n`,
        ),
    });
  for (const add of [addSetUp, addNodes, addClients, addApplications, addSimulation, addBenchmarks])
    add(root);
  return root;
}
