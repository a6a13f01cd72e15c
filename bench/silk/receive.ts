import { accessSync, constants, mkdirSync } from 'node:fs';
import { ChopChopError } from '../../protocol/errors.js';
import type { Address } from '../../protocol/membership.js';
import { storageError } from '../../storage/failures.js';
import { formatAddress } from '../../transport/addresses.js';
import { listen } from '../secret-link.js';
import { parseManifest } from './manifest.js';
import { type Job, type Link, SILK, type SilkMessage, type SilkOptions, TIMEOUT_MS } from './messages.js';
import { Transfer } from './transfer.js';

const LOOK_MS = 100;

/**
 * Takes a folder from a sender and its other receivers. Resolves once it holds everything and nobody needs it: when
 * the sender says so, or when the sender is gone and nobody has asked for anything for `timeoutMs`.
 */
export async function receiveFolder(folder: string, address: Address, options: SilkOptions): Promise<void> {
  const { secret, signal, timeoutMs = TIMEOUT_MS, report = () => {} } = options;
  let transfer: Transfer | undefined;
  let sender: Link | undefined;
  let [neededMs, hasEnded] = [0, false];
  let end!: (failure?: ChopChopError) => void;
  const ended = new Promise<ChopChopError | undefined>(
    (resolve) => (end = (failure) => ((hasEnded = true), resolve(failure))),
  );
  const fail = (error: unknown): void => end(storageError(`The folder ${folder}`, error, { path: folder }));

  const cutOff = (from: number[]): void => sender?.send({ type: 'cutOff', from });

  function takeJob(link: Link, job: Job): void {
    const refuse = (reason: string): void => void link.end({ type: 'failed', reason });
    if (!transfer?.job.run.equals(job.run)) {
      if (sender) return void link.end({ type: 'busy' });
      const layout = parseManifest(job.manifest);
      if (!layout || job.connections === 0) {
        report('Refused a list of files that is malformed, or leads out of the folder.');
        return refuse('its list of files is malformed, or leads out of the folder');
      }
      transfer = new Transfer(job, layout, { ...options, folder, fail, cutOff }, transfer?.stop());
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
    link.send({ type: 'accepted' });
    transfer.addWatcher(link);
  }

  function hear(link: Link, message: SilkMessage): void {
    neededMs = performance.now();
    if (message.type === 'job') return takeJob(link, message);
    if (!transfer) return link.close();
    const { run, you } = transfer.job;
    if (message.type === 'end' && link === sender && transfer.isDone) end();
    else if (message.type === 'watch' && run.equals(message.run) && you === message.you)
      transfer.addWatcher(link);
    else if (message.type === 'want') transfer.serve(link, message.chunk);
    else if (message.type !== 'chunk' || !transfer.take(message.chunk, message.bytes)) link.close();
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
