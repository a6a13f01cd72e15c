import type { Command } from 'commander';
import { Option } from 'commander';
import { LIMITS } from '../../protocol/limits.js';
import { backend, command, decimal, list, orderingOption, whole } from '../arguments.js';
import { addSilk, secretOption } from './silk.js';

export function addBenchmarks(root: Command): void {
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
      .addOption(name === 'narwhal' ? orderingOption().default('bullshark') : orderingOption())
      .option('--json', 'print one JSON object')
      .action(async (options) => (await import('../commands/bench.js')).bench(name, options));
  const onCluster = (name: string, summary: string, batches?: number): Command =>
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
    .action(async (options) => (await import('../commands/bench-clients.js')).clients(options));
  command(bench, 'change', 'the pause that clients see at each kind of change', 'bench change --json')
    .addOption(orderingOption())
    .option('--json', 'print one JSON object')
    .action(async (options) => (await import('../commands/bench-change.js')).change(options));
  const underLoad = (name: string, summary: string): Command =>
    onCluster(name, summary)
      .option('--message-bytes <count>', 'the size of a message', whole(1, LIMITS.messageBytes), 8)
      .option(
        '--rate <count>',
        'offer this many messages a second (default: as many as are taken)',
        whole(1),
      );
  underLoad('server', 'servers under load brokers, here or on other hosts')
    .option('--clients <count>', 'how many clients there are', whole(1, 2 ** 28), 2 ** 20)
    .option('--entries <count>', 'messages a batch (default: as many as fit)', whole(1, LIMITS.batchEntries))
    .option('--distilled <share>', 'the share of messages that are distilled', decimal(0, 1), 1)
    .addOption(
      new Option('--app <name>', 'the application').choices(['log', 'payments', 'auction', 'pixel-war']),
    )
    .addOption(
      new Option(
        '--server-hosts <addresses>',
        'run a server at each of these `bench host`s, as HOST:PORT with commas',
      )
        .argParser(list)
        .conflicts(['servers', 'profile']),
    )
    .option('--broker-hosts <addresses>', 'and a load broker at each of these', list)
    .addOption(secretOption());
  command(
    bench,
    'host',
    'lend this machine to `bench server` on another',
    'bench host --listen 0.0.0.0:7600 --secret secret.txt',
  )
    .requiredOption('--listen <host:port>', 'the first of the three ports that it takes')
    .addOption(secretOption().makeOptionMandatory())
    .option('--ordering <module>', 'a backend of your own that runs may use', backend)
    .action(async (options) => (await import('../commands/bench-host.js')).host(options));
  underLoad('narwhal', "our own version of the paper's baseline, Narwhal-Bullshark").option(
    '--signatures',
    'every server checks the Ed25519 signature of every message',
  );
  add('replay', 'one server alone on a recorded log, with one worker and with two')
    .option('--batches <count>', 'how many batches the log has', whole(32, 10_000), 1024)
    .option('--clients <count>', 'how many clients there are', whole(16, 2 ** 28), 2 ** 20);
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
    .action(async (options) => (await import('../commands/attacks.js')).attacks(options));
  add('paper', "the paper's evaluation at this machine's size, with plots")
    .requiredOption('--out <dir>', 'where to write the numbers and plots')
    .option('--quick', 'one short run a point')
    .option('--only <experiments>', 'run just these, with commas', list)
    .option('--round-trips <file>', 'a CSV of round trips between regions, for the simulation');
  addSilk(root);
}
