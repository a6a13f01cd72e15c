import { statSync } from 'node:fs';
import { connect } from '../../nodes/client.js';
import { addressArgument, readClusterFile } from '../../nodes/cluster-file.js';
import { badInput, readChunks } from '../../nodes/text.js';
import { ChopChopError } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Encoding } from '../arguments.js';
import { parseMessage, readMessages, receiptLine } from '../encoding.js';
import { interrupted, print, progressBar } from '../output.js';

export interface ClientFlags {
  readonly cluster: string;
  readonly identity: string;
  readonly timeout: number;
  readonly broker?: readonly string[];
}

/** Input is read this far ahead of its receipts: enough to fill the next burst. */
const WINDOW = { messages: 2 * LIMITS.burstMessages, bytes: 4 * LIMITS.burstBytes };

/** Broadcasts the messages in order and prints each receipt. */
export async function broadcastAll(
  flags: ClientFlags,
  messages: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  encoding: Encoding,
  onProgress?: (done: number) => void,
): Promise<void> {
  const membership = await readClusterFile(flags.cluster);
  const brokers = flags.broker?.map(addressArgument);
  const givingUp = new AbortController();
  let hint = 'Check the cluster with `chopchop status`.';
  let watchdog: NodeJS.Timeout | undefined;
  const expectProgress = (isExpected: boolean): void => {
    clearTimeout(watchdog);
    const giveUp = (): void =>
      givingUp.abort(new ChopChopError('UNAVAILABLE', `Nothing completed for ${flags.timeout} s. ${hint}`));
    watchdog = isExpected ? setTimeout(giveUp, 1000 * flags.timeout) : undefined;
  };
  const gaveUp = new Promise<never>((_, reject) =>
    givingUp.signal.addEventListener('abort', () => reject(givingUp.signal.reason)),
  );
  void interrupted().then(() =>
    givingUp.abort(
      new ChopChopError(
        'STOPPED',
        'Interrupted. The next send with this identity finishes what was in flight.',
      ),
    ),
  );

  expectProgress(true);
  const client = await Promise.race([
    gaveUp,
    connect({
      membership,
      brokers,
      identity: flags.identity,
      signal: givingUp.signal,
      onRefused: ({ cause, message }) => cause !== 'unreachable' && (hint = message),
    }),
  ]);
  let printed = Promise.resolve();
  client.receipts$.subscribe((receipt) => (printed = print(receiptLine(receipt, encoding))));

  async function feed(): Promise<void> {
    await client.recovered;
    expectProgress(false);
    const window: { receipt: Promise<unknown>; bytes: number }[] = [];
    let [sent, done, bytes] = [0, 0, 0];
    try {
      for await (const message of messages) {
        if (sent++ === done) expectProgress(true);
        const receipt = client.broadcast(message).then(() => {
          expectProgress(++done < sent);
          onProgress?.(done);
        });
        receipt.catch((error) => givingUp.abort(error));
        window.push({ receipt, bytes: message.length });
        for (bytes += message.length; window.length > WINDOW.messages || bytes > WINDOW.bytes;) {
          const oldest = window.shift()!;
          await oldest.receipt;
          await printed;
          bytes -= oldest.bytes;
        }
      }
    } finally {
      // The lines before a bad one still get their receipts.
      await window.at(-1)?.receipt;
    }
  }

  try {
    await Promise.race([gaveUp, feed()]);
  } finally {
    expectProgress(false);
    await client.stop();
  }
}

export async function send(
  texts: string[],
  flags: ClientFlags & { encoding: Encoding; file?: string },
): Promise<void> {
  const { file, encoding } = flags;
  if (file !== undefined && texts.length > 0) throw badInput('Give either --file or messages, not both.');
  if (texts.length > 0) {
    return broadcastAll(
      flags,
      texts.map((text, i) => parseMessage(text, encoding, `Message ${i + 1}`)),
      encoding,
    );
  }
  if (file === undefined || file === '-')
    return broadcastAll(flags, readMessages(process.stdin, 'Standard input', encoding), encoding);

  // A pipe can be read only once, so what was checked is kept; a plain file is read again.
  const isPipe = statSync(file, { throwIfNoEntry: false })?.isFile() === false;
  const read = (): AsyncIterable<Buffer> => readMessages(readChunks(file), file, encoding);
  const kept: Buffer[] = [];
  let [count, keptBytes] = [0, 0];
  for await (const message of read()) {
    count++;
    if (!isPipe) continue;
    keptBytes += message.length;
    if (keptBytes > LIMITS.queuedBytesPerClient)
      throw badInput(`${file} is too long to check ahead. Pipe it to standard input.`);
    kept.push(message);
  }
  return broadcastAll(
    flags,
    isPipe ? kept : read(),
    encoding,
    process.stdout.isTTY ? undefined : progressBar('Sending', count),
  );
}
