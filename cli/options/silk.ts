import { type Command, Option } from 'commander';
import { command, decimal, list, whole } from '../arguments.js';

/** For the commands whose hosts know each other by a shared secret. */
export function secretOption(): Option {
  return new Option('--secret <file>', 'a file of 16 or more random bytes, the same on every host');
}

/** Adds `silk send` and `silk receive`. */
export function addSilk(root: Command): void {
  const receive = 'silk receive data --listen 0.0.0.0:7500 --secret secret.txt';
  const send = 'silk send data --to host-a:7500,host-b:7500 --secret secret.txt';
  const silk = command(root, 'silk', 'get a large folder to many hosts', receive, send);
  command(silk, 'receive <dir>', 'take a folder, and pass it on to the other receivers', receive)
    .requiredOption('--listen <host:port>', 'where the sender and the other receivers reach this one')
    .addOption(secretOption().makeOptionMandatory())
    .option(
      '--timeout <seconds>',
      'once complete, wait this long for a sender that is gone',
      decimal(0, 2e6),
      60,
    )
    .action(async (folder, options) => (await import('../commands/silk.js')).receive(folder, options));
  command(silk, 'send <dir>', 'send a folder, and end once every receiver holds it', send)
    .requiredOption('--to <addresses>', 'the receivers, as HOST:PORT with commas', list)
    .addOption(secretOption().makeOptionMandatory())
    .option('--connections <count>', 'TCP connections from each host to each receiver', whole(1, 16), 4)
    .option('--timeout <seconds>', 'give up on a receiver that is away for this long', decimal(0.1, 2e6), 60)
    .action(async (folder, options) => (await import('../commands/silk.js')).send(folder, options));
}
