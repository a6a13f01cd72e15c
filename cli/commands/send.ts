import { existsSync, statSync } from 'node:fs';
import { webSocketAddress } from '../../transport/websocket/addresses.js';
import { type ClientOptions, launchClient } from '../../nodes/client.js';
import { addressArgument, readClusterFile } from '../../nodes/cluster-file.js';
import type { Encoding } from '../../nodes/encodings.js';
import { systemPlatform } from '../../nodes/node.js';
import { receiptJson } from '../../nodes/receipt-line.js';
import { badInput, commandLine, readChunks } from '../../nodes/text.js';
import { STATUS_HINT, vigilFor, type Watch } from '../../nodes/vigil.js';
import { ChopChopError } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Receipt } from '../../protocol/receipt.js';
import { parseMessage, readMessages } from '../encoding.js';
import { interrupted, note, print, progressBar, standardInput, warnings } from '../output.js';

export interface ClientFlags {
  readonly cluster: string;
  readonly identity: string;
  readonly progress?: string;
  readonly timeout: number;
  readonly broker?: readonly string[];
  readonly websocket?: boolean;
}

/** Which brokers a client uses, and how. */
export function routeOf({
  broker,
  websocket,
}: Pick<ClientFlags, 'broker' | 'websocket'>): Pick<ClientOptions, 'brokers' | 'webSocket'> {
  const brokers = broker?.map((text) =>
    text.includes('://') ? webSocketAddress(text).url! : addressArgument(text),
  );
  return { brokers, webSocket: websocket };
}

/** Input is read this far ahead of its receipts: enough to fill the next burst. */
const WINDOW = { messages: 2 * LIMITS.burstMessages, bytes: 4 * LIMITS.burstBytes };

const REPEAT_NOTE =
  'was delivered earlier, and not again. Either this is a retry, which is harmless, or the identity is an old copy and the message that you meant as a new one had no effect. Never use two copies of an identity.';

function finishCommand({ cluster, identity, progress, broker = [], websocket }: ClientFlags): string {
  const files = ['--cluster', cluster, '--identity', identity, ...(progress ? ['--progress', progress] : [])];
  const route = [...broker.flatMap((one) => ['--broker', one]), ...(websocket ? ['--websocket'] : [])];
  return commandLine('chopchop', 'send', '--finish', ...files, ...route);
}

/** What became of the messages that have no receipt, and what to do about them. */
function fateOf(pending: number, flags: ClientFlags): string {
  if (pending === 0) return 'No message is pending: whatever has no receipt above was never sent.';
  const [subject, them] =
    pending === 1
      ? ['The first message without a receipt is', 'it']
      : [`The first ${pending} messages without a receipt are`, 'them'];
  return (
    `${subject} pending, and may still be delivered; any others were never sent. Sending ${them} again would deliver ${them} twice. ` +
    `To finish, run: ${finishCommand(flags)}`
  );
}

/** Broadcasts the messages in order and prints each receipt. */
export async function broadcastAll(
  flags: ClientFlags,
  messages: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  encoding: Encoding,
  {
    onProgress,
    onReceipt,
  }: { onProgress?: (done: number) => void; onReceipt?: (receipt: Receipt) => void } = {},
): Promise<void> {
  const membership = await readClusterFile(flags.cluster);
  const route = routeOf(flags);
  const givingUp = new AbortController();
  let hint = (): string => STATUS_HINT;
  const watch: Watch = (stuckAt, why) => vigilFor(warnings)(stuckAt, (hint = why));
  let watchdog: NodeJS.Timeout | undefined;
  const expectProgress = (isExpected: boolean): void => {
    clearTimeout(watchdog);
    const giveUp = (): void =>
      givingUp.abort(new ChopChopError('UNAVAILABLE', `Nothing completed for ${flags.timeout} s. ${hint()}`));
    watchdog = isExpected ? setTimeout(giveUp, 1000 * flags.timeout) : undefined;
  };
  const gaveUp = new Promise<never>((_, reject) =>
    givingUp.signal.addEventListener('abort', () => reject(givingUp.signal.reason)),
  );
  void interrupted().then(() => givingUp.abort(new ChopChopError('STOPPED', 'Interrupted.')));

  expectProgress(true);
  const client = await Promise.race([
    // The identity may not be open yet, so nothing is known of what an earlier run left pending.
    gaveUp.catch((error: ChopChopError) =>
      Promise.reject(new ChopChopError(error.code, `${error.message} This run's messages were never sent.`)),
    ),
    launchClient(
      { membership, ...route, identity: flags.identity, progress: flags.progress, signal: givingUp.signal },
      systemPlatform({ membership }),
      undefined,
      watch,
    ),
  ]);
  let printed = Promise.resolve();
  let [isRecovering, pending] = [true, 0];
  const notePending = (error: ChopChopError): void => void (error.outcome === 'unknown' && pending++);
  client.receipts$.subscribe((receipt) => {
    printed = print(
      JSON.stringify({ ...receiptJson(receipt, encoding), recovered: isRecovering || undefined }),
    );
    if (isRecovering)
      note(
        `Recovered: an earlier run left ${receipt.messages.length === 1 ? 'a message' : `${receipt.messages.length} messages`} pending, now delivered as ${receipt.delivery}.`,
      );
    else if (receipt.repeat) note(`Delivery ${receipt.delivery} ${REPEAT_NOTE}`);
    onReceipt?.(receipt);
  });

  async function feed(): Promise<void> {
    await client.recovered;
    isRecovering = false;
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
        receipt.catch((error) => (notePending(error), givingUp.abort(error)));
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
  } catch (error) {
    if (!givingUp.signal.aborted) throw error;
    await client.stop().catch(() => {});
    // The stop rejects the messages, each with its outcome.
    await new Promise(setImmediate);
    const { code, message } = givingUp.signal.reason as ChopChopError;
    const earlier = `An earlier run's messages are still pending, and this run sent none. To finish them, run: ${finishCommand(flags)}`;
    throw new ChopChopError(code, `${message} ${isRecovering ? earlier : fateOf(pending, flags)}`);
  } finally {
    expectProgress(false);
    await client.stop();
  }
}

export async function send(
  texts: string[],
  flags: ClientFlags & { encoding: Encoding; file?: string; finish?: boolean },
): Promise<void> {
  const { file, encoding } = flags;
  if (flags.finish && (file !== undefined || texts.length > 0))
    throw badInput('--finish sends nothing new. Leave the messages out.');
  if (flags.finish) return broadcastAll(flags, [], encoding);
  if (file !== undefined && texts.length > 0) throw badInput('Give either --file or messages, not both.');
  if (texts.length > 0) {
    return broadcastAll(
      flags,
      texts.map((text, i) => parseMessage(text, encoding, `Message ${i + 1}`)),
      encoding,
    );
  }
  if (file === undefined || file === '-')
    return broadcastAll(flags, readMessages(standardInput('messages'), 'Standard input', encoding), encoding);

  // A pipe can be read only once, so what was checked is kept; a plain file is read again.
  const isPipe = existsSync(file) && !statSync(file).isFile();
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
  return broadcastAll(flags, isPipe ? kept : read(), encoding, {
    onProgress: process.stdout.isTTY ? undefined : progressBar('Sending', count),
  });
}
