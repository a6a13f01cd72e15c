import { readSecret } from '../../bench/secret-link.js';
import type { SilkOptions } from '../../bench/silk/messages.js';
import { receiveFolder } from '../../bench/silk/receive.js';
import { sendFolder } from '../../bench/silk/send.js';
import { addressArgument } from '../../nodes/cluster-file.js';
import { note, progressBar } from '../output.js';

interface Flags {
  readonly secret: string;
  readonly timeout: number;
}

async function optionsOf({ secret, timeout }: Flags): Promise<SilkOptions> {
  return { secret: await readSecret(secret), timeoutMs: 1000 * timeout, report: note, progress: progressBar };
}

/** `chopchop silk send`. */
export async function send(
  folder: string,
  flags: Flags & { to: string[]; connections: number },
): Promise<void> {
  const { to, connections } = flags;
  await sendFolder(folder, to.map(addressArgument), { ...(await optionsOf(flags)), connections });
}

/** `chopchop silk receive`. */
export async function receive(folder: string, flags: Flags & { listen: string }): Promise<void> {
  await receiveFolder(folder, addressArgument(flags.listen), await optionsOf(flags));
}
