import { accessSync, constants, mkdirSync } from 'node:fs';
import { ChopChopError } from '../../protocol/errors.js';
import type { Address } from '../../protocol/membership.js';
import { storageError } from '../../storage/failures.js';
import { formatAddress } from '../../transport/addresses.js';
import { listen } from '../secret-link.js';
import { type Layout, parseManifest } from './manifest.js';
import { type Job, type Link, SILK, type SilkMessage, type SilkOptions, TIMEOUT_MS } from './messages.js';
import { Transfer } from './transfer.js';

/** How often chunks may be found damaged, and the folder checked anew, before the disk is given up on. */
const MOST_REPAIRS = 3;
const LOOK_MS = 100;

/**
 * Takes a folder from a sender and its other receivers. Resolves once it holds everything and nobody needs it: when
 * the sender says so, or when the sender is gone and nobody has asked for anything for `timeoutMs`.
 */
export async function receiveFolder(folder: string, address: Address, options: SilkOptions): Promise<void> {
  const { secret, signal, timeoutMs = TIMEOUT_MS, report = () => {} } = options;
  let transfer: Transfer | undefined;
  let sender: Link | undefined;
  let [repairs, neededMs, hasEnded] = [0, 0, false];
  let end!: (failure?: ChopChopError) => void;
  const ended = new Promise<ChopChopError | undefined>(
    (resolve) => (end = (failure) => ((hasEnded = true), resolve(failure))),
  );
  const fail = (error: unknown): void => end(storageError(`The folder ${folder}`, error, { path: folder }));

  const cutOff = (from: number[]): void => sender?.send({ type: 'cutOff', from });

  /** Each transfer finds out anew what the folder holds. */
  function begin(job: Job, layout: Layout): void {
    transfer = new Transfer(job, layout, { ...options, folder, fail, cutOff }, transfer?.stop(sender));
  }

  function greetSender(): void {
    sender?.send({ type: 'accepted' });
    if (sender) transfer?.addWatcher(sender);
  }

  function takeJob(link: Link, job: Job): void {
    const refuse = (reason: string): void => void link.end({ type: 'failed', reason });
    if (!transfer?.job.run.equals(job.run)) {
      if (sender) return void link.end({ type: 'busy' });
      const layout = parseManifest(job.manifest);
      if (!layout || job.connections === 0) {
        report('Refused a list of files that is malformed, or leads out of the folder.');
        return refuse('its list of files is malformed, or leads out of the folder');
      }
      begin(job, layout);
    } else if (transfer.job.you !== job.you) {
      return refuse('it is listed twice, under two names');
    }
    sender?.close();
    sender = link;
    void link.closed.then(() => {
      if (sender !== link) return;
      sender = undefined;
      if (!hasEnded) report('The sender is gone. Waiting for it to return.');
    });
    greetSender();
  }

  function hear(link: Link, message: SilkMessage): void {
    neededMs = performance.now();
    if (message.type === 'job') return takeJob(link, message);
    if (!transfer) return link.close();
    if (message.type === 'end' && link === sender && transfer.isDone) end();
    else if (message.type === 'chunk' && transfer.take(message.chunk, message.bytes)) return;
    else if (
      message.type === 'watch' &&
      transfer.job.run.equals(message.run) &&
      transfer.job.you === message.you
    )
      transfer.addWatcher(link);
    else if (message.type !== 'want') link.close();
    else if (!transfer.serve(link, message.chunk)) {
      if (++repairs > MOST_REPAIRS)
        throw new ChopChopError(
          'STORAGE',
          `Files in ${folder} keep changing. Check the disk, and what else writes there.`,
        );
      report(`A file in ${folder} has changed since it came. Checking all again.`);
      begin(transfer.job, transfer.layout);
      greetSender();
    }
  }

  try {
    mkdirSync(folder, { recursive: true });
    accessSync(folder, constants.W_OK);
  } catch (error) {
    throw storageError(`The folder ${folder}`, error);
  }
  const close = await listen(address, { secret, dialect: SILK, report }, (link) => {
    link.onMessage = (message) => {
      try {
        if (!hasEnded) hear(link, message);
      } catch (error) {
        fail(error);
      }
    };
  });
  report(`Listening on ${formatAddress(address)}.`);
  const looking = setInterval(() => {
    if (signal?.aborted) end(new ChopChopError('ABORTED', 'Interrupted.'));
    if (sender || !transfer?.isDone) neededMs = performance.now();
    else if (performance.now() - neededMs > timeoutMs) end();
  }, LOOK_MS);
  const failure = await ended;
  clearInterval(looking);
  if (failure) await sender?.end({ type: 'failed', reason: failure.message });
  close();
  await transfer?.stop();
  if (failure) throw failure;
}
