import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { badInput } from '../../nodes/text.js';
import { ChopChopError } from '../../protocol/errors.js';
import type { Address } from '../../protocol/membership.js';
import { storageError } from '../../storage/failures.js';
import { formatAddress } from '../../transport/addresses.js';
import { WRONG_SECRET } from '../secret-link.js';
import {
  counted,
  keepLinked,
  type Link,
  MOST_RECEIVERS,
  percentage,
  RUN_BYTES,
  type SilkMessage,
  type SilkOptions,
  TIMEOUT_MS,
} from './messages.js';
import { Seeding } from './seeding.js';
import { Source } from './source.js';

const LOOK_MS = 100;

/** What the sender knows of one receiver. */
interface Receiver {
  readonly name: string;
  links: readonly Link[];
  /** `refusing` is not waited for, but may still come back while others are served. */
  state: 'away' | 'receiving' | 'done' | 'refusing';
  awaySinceMs: number;
  /** Why it is away or refusing. */
  why?: string;
  heldChunks: number;
}

/** Gets a folder to every receiver. If some stay away or fail, it serves the others and then rejects. */
export async function sendFolder(
  folder: string,
  addresses: readonly Address[],
  options: SilkOptions & { connections?: number },
): Promise<void> {
  const { secret, signal, connections = 4, timeoutMs = TIMEOUT_MS, report = () => {} } = options;
  const names = addresses.map(formatAddress);
  const twice = names.find((name, i) => names.indexOf(name) < i);
  if (twice) throw badInput(`${twice} is listed twice.`);
  if (names.length > MOST_RECEIVERS)
    throw badInput(`silk serves at most ${MOST_RECEIVERS} receivers at once.`);
  const [source, manifest] = await Source.open(folder, options);
  const { chunks, totalBytes } = source.layout;
  report(
    `Sending ${counted(source.layout.manifest.files.length, 'file')}, ${totalBytes} bytes, to ${counted(names.length, 'receiver')}.`,
  );

  const job = { type: 'job', run: randomBytes(RUN_BYTES), connections, manifest } as const;
  const seeding = new Seeding(chunks);
  const receivers = names.map((name): Receiver => ({
    name,
    links: [],
    state: 'away',
    awaySinceMs: performance.now(),
    heldChunks: 0,
  }));
  const [startMs, show, linking] = [performance.now(), percentage('Sending', options), new AbortController()];
  setMaxListeners(0, linking.signal);
  let sentBytes = 0;
  let end!: (failure?: unknown) => void;
  const ended = new Promise<unknown>((resolve) => (end = resolve));

  /** A connection gets a chunk whenever it has taken the last, so faster receivers get more. */
  function feed(index: number): void {
    try {
      for (const link of receivers[index].links) {
        for (let chunk; link.isFree && (chunk = seeding.next(index)) !== undefined;) {
          const bytes = source.read(chunk);
          sentBytes += bytes.length;
          link.send({ type: 'chunk', chunk, bytes });
        }
      }
    } catch (error) {
      linking.abort();
      end(storageError(`The folder ${folder}`, error));
    }
  }

  function look(): void {
    if (signal?.aborted) return end(new ChopChopError('ABORTED', 'Interrupted.'));
    const awaited = receivers.filter(
      ({ state, awaySinceMs }) =>
        state === 'receiving' || (state === 'away' && performance.now() - awaySinceMs < timeoutMs),
    );
    const held = receivers.reduce((sum, { heldChunks }) => sum + heldChunks, 0);
    if (chunks > 0) show(held / (chunks * receivers.length));
    if (awaited.length === 0) end();
  }

  function hear(index: number, message: SilkMessage): void {
    const receiver = receivers[index];
    if (message.type === 'accepted')
      Object.assign(receiver, { state: 'receiving', heldChunks: 0, why: undefined });
    else if (message.type === 'cutOff') seeding.cutOff(index, message.from);
    else if (message.type === 'done') receiver.state = 'done';
    else if (message.type === 'busy') receiver.links[0].close('it is busy with another sender');
    else if (message.type === 'failed') {
      if (receiver.state !== 'refusing') report(`${receiver.name} has failed: ${message.reason}`);
      Object.assign(receiver, { state: 'refusing', why: message.reason.replace(/\.$/, '') });
    } else if (message.type === 'have') {
      receiver.heldChunks += message.chunks.length;
      seeding.has(index, message.chunks);
    }
    if (message.type === 'done') look();
    else feed(index);
  }

  function lose(index: number, why: string): void {
    const receiver = receivers[index];
    if (receiver.state === 'receiving')
      Object.assign(receiver, { state: 'away', awaySinceMs: performance.now() });
    if (receiver.state === 'away') {
      if (why !== receiver.why) report(`Cannot reach ${receiver.name}: ${why}.`);
      Object.assign(receiver, { why, state: why === WRONG_SECRET ? 'refusing' : 'away' });
    }
    // What only this receiver had must go to another.
    if (seeding.lose(index)) receivers.forEach((_, other) => feed(other));
  }

  for (const [you, address] of addresses.entries()) {
    void keepLinked({ address, secret, connections }, linking.signal, (links) => {
      receivers[you].links = links;
      links[0].send({ ...job, you, receivers: [...addresses] });
      links[0].onMessage = (message) => hear(you, message);
      for (const link of links) link.onFree = () => feed(you);
      return (why) => lose(you, why);
    });
  }
  const looking = setInterval(look, LOOK_MS);
  try {
    const failure = await ended;
    if (failure) throw failure;
    await source.demandUnchanged();
    const done = receivers.filter(({ state }) => state === 'done');
    await Promise.all(done.map(({ links }) => links[0].end({ type: 'end' })));
    const seconds = ((performance.now() - startMs) / 1000).toFixed(1);
    report(
      `${done.length} of ${receivers.length} receivers hold everything, after ${seconds} s. Uploaded ${sentBytes} bytes.`,
    );
    const lacking = receivers.filter((receiver) => !done.includes(receiver));
    if (lacking.length === 0) return;
    const causes = lacking.map(({ name, why = 'no answer' }) => `${name} (${why})`).join(', ');
    throw new ChopChopError(
      'UNAVAILABLE',
      `The folder did not reach ${causes}. Mend that, and send it there again.`,
    );
  } finally {
    clearInterval(looking);
    linking.abort();
  }
}
