import { type Command, Option } from 'commander';
import { LIMITS } from '../../protocol/limits.js';
import { command, decimal, repeated, size, whole, withClient } from '../arguments.js';
import { endWithParent } from '../parent.js';

/** A `Map` holds at most 2^24. */
const MOST_KEYS = 10_000_000;

/** `chopchop gateway`. */
export function addGateway(root: Command): void {
  const gateway = withClient(
    command(
      root,
      'gateway',
      'broadcast, verify and read over HTTP, for programs in any language',
      'gateway --cluster net/cluster.json --identity gateway.json --http 8080',
      'gateway --cluster net/cluster.json --identity gateway.json --http 0.0.0.0:8080 --token-file token',
    ),
  )
    .requiredOption('--http <[host:]port>', 'where to listen; any host but loopback needs a token')
    .option('--cors <origin>', 'let web pages of this origin use it; may be repeated', repeated)
    .option('--token-file <file>', 'demand this bearer token (default: $CHOPCHOP_GATEWAY_TOKEN, if set)')
    .option(
      '--data <dir>',
      'keep idempotency keys here (default: the progress or identity file, plus .gateway)',
    )
    .option(
      '--key-seconds <seconds>',
      'how long a key is kept after its answer',
      whole(1, 2 ** 32),
      LIMITS.keptKeySeconds,
    )
    .option('--max-keys <count>', 'refuse new keys beyond this many', whole(1, MOST_KEYS), LIMITS.keptKeys)
    .addOption(
      new Option('--max-key-bytes <size>', 'refuse new keys once they and their receipts take this much')
        .argParser(size)
        .default(LIMITS.keptKeyBytes, '1G'),
    )
    .option('--accept-lost-keys', 'start although the identity and the data folder have parted')
    .option(
      '--burst <count>',
      'the most messages in a burst',
      whole(1, LIMITS.burstMessages),
      LIMITS.gatewayBurstMessages,
    )
    .addOption(
      new Option('--log-level <level>', 'how much to log')
        .choices(['debug', 'info', 'warn', 'error'])
        .default('info'),
    )
    .action(async (options) => {
      endWithParent();
      await (await import('../commands/gateway.js')).gateway(options);
    });
  // Callers give up sooner than someone at a terminal, and are better served by an answer.
  const timeout = gateway.options.find(({ long }) => long === '--timeout')!.default(20);
  timeout.description = 'answer 503 when a request has waited this long';
  gateway.setOptionValueWithSource('timeout', timeout.defaultValue, 'default');
}

/** `chopchop bench gateway`, once there is a `bench`. */
export function addGatewayBenchmark(root: Command): void {
  const bench = root.commands.find((one) => one.name() === 'bench')!;
  command(bench, 'gateway', 'an HTTP gateway on a cluster with default settings', 'bench gateway --json')
    .option('--connections <count>', 'how many callers at once', whole(1, LIMITS.gatewayRequests), 1000)
    .option('--seconds <count>', 'how long each load is measured', decimal(0.1, 60), 8)
    .option('--warm-up <seconds>', 'how long the load runs before that', decimal(0, 60), 10)
    .option('--json', 'print one JSON object')
    .action(async (options) => (await import('../commands/bench-gateway.js')).benchmark(options));
}
