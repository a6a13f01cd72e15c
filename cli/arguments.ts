import { type Command, InvalidArgumentError, Option } from 'commander';
import { ENCODINGS } from '../nodes/encodings.js';

export const ORDERINGS = ['bftsmart', 'hotstuff', 'bullshark'];

export function whole(least: number, most: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    const range = most === Number.MAX_SAFE_INTEGER ? `from ${least}` : `from ${least} to ${most}`;
    throw new InvalidArgumentError(`Give a whole number ${range}.`);
  };
}

export function decimal(least: number, most: number): (text: string) => number {
  return (text) => {
    if (text.trim() !== '' && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a number from ${least} to ${most}.`);
  };
}

/** Bytes, with K, M, G or T for powers of 1024. */
export function size(text: string): number {
  const match = /^(\d+(?:\.\d+)?)\s*([KMGT]?)(?:i?B)?$/i.exec(text);
  if (!match) throw new InvalidArgumentError('Give a size such as 500M or 4G.');
  return Math.round(Number(match[1]) * 1024 ** (match[2] ? 1 + 'KMGT'.indexOf(match[2].toUpperCase()) : 0));
}

export function list(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',')];
}

/** Unlike `list` it takes no commas, which a path may hold. */
export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

/** A bare word is more likely a slip than a file. */
export function backend(text: string): string {
  if (ORDERINGS.includes(text) || /[./\\]/.test(text)) return text;
  throw new InvalidArgumentError(
    `Allowed choices are ${ORDERINGS.join(', ')}, or a path such as ./mine.js for your own.`,
  );
}

export function orderingOption(): Option {
  const summary = `${ORDERINGS.join(', ')}, or a path such as ./mine.js for your own`;
  return new Option('--ordering <backend>', summary).argParser(backend).default('bftsmart');
}

/** For a cluster that exists, whose file already names its backend. */
export function backendModuleOption(): Option {
  const summary =
    "a module whose default export makes the cluster's ordering backend; may be repeated, for a change";
  return new Option('--ordering <module>', summary).argParser((text, earlier?: string[]) =>
    repeated(backend(text), earlier),
  );
}

export function encodingOption(): Option {
  return new Option('--encoding <encoding>', 'how messages are written').choices(ENCODINGS).default('utf8');
}

export function command(parent: Command, usage: string, summary: string, ...examples: string[]): Command {
  const lines = examples.map((example) => `  chopchop ${example}`).join('\n');
  return parent.command(usage).description(summary).addHelpText('after', `\nExamples:\n${lines}`);
}

export function withCluster(target: Command): Command {
  return target.requiredOption('--cluster <file>', "the cluster's public file, or its folder");
}

/** The options of every command that broadcasts. */
export function withClient(target: Command): Command {
  return withCluster(target)
    .requiredOption('--identity <file>', "this client's keys and progress; created if need be")
    .option('--progress <file>', 'keep the progress here, and only read the identity; created if need be')
    .option('--timeout <seconds>', 'fail when nothing completes for this long', decimal(0.001, 2e6), 60)
    .option(
      '--broker <host:port>',
      "use this broker, or ws:// or wss:// URL, instead of the cluster's; may be repeated",
      list,
    )
    .option('--websocket', 'reach brokers over WebSockets, for where UDP is blocked');
}

export function withServer(target: Command): Command {
  return withCluster(target).option('--server <index>', 'the server to ask', whole(0), 0);
}

/** The options of every command that asks the application. */
export function withReader(target: Command): Command {
  return withCluster(target)
    .option('--at-least <height>', "wait for this height, such as a receipt's", whole(0, 2 ** 48 - 1))
    .option('--timeout <seconds>', 'fail if f+1 servers have not agreed by then', decimal(0.001, 2e6), 10)
    .addOption(
      new Option('--server <index>', "take this one server's word instead")
        .argParser(whole(0))
        .conflicts('atLeast'),
    );
}
