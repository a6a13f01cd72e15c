import { systemEnvironment } from '../../actors/runtime/environment.js';
import { readClusterFile } from '../../nodes/cluster-file.js';
import { launchReader } from '../../nodes/reader.js';
import { ServerReader } from '../../nodes/server-reader.js';
import { badInput } from '../../nodes/text.js';
import { vigilFor, type Watch } from '../../nodes/vigil.js';
import { ChopChopError } from '../../protocol/errors.js';
import { committeeOf, type Membership } from '../../protocol/membership.js';
import { print, warnings } from '../output.js';

export interface ReadFlags {
  readonly cluster: string;
  /** Takes this one server's word instead. */
  readonly server?: number;
  readonly atLeast?: number;
  readonly timeout: number;
}

export async function readState(
  membership: Membership,
  parameters: Record<string, string>,
  { server, atLeast, timeout }: ReadFlags,
): Promise<{ height: number; state: unknown }> {
  if (server !== undefined) {
    const reader = await ServerReader.open(membership);
    return reader.query(server, parameters, 1000 * timeout).finally(() => reader.close());
  }
  let why = (): string => '';
  const watch: Watch = (stuckAt, explain) => vigilFor(warnings)(stuckAt, (why = explain));
  const reader = await launchReader({ membership }, systemEnvironment(), watch);
  try {
    return await reader.query(parameters, {
      atLeast,
      signal: AbortSignal.timeout(Math.ceil(1000 * timeout)),
    });
  } catch (error) {
    if (!(error instanceof ChopChopError) || error.code !== 'ABORTED') throw error;
    const [{ plurality }, where] = [
      committeeOf(reader.membership),
      atLeast ? ` at height ${atLeast} or later` : '',
    ];
    throw new ChopChopError(
      'UNAVAILABLE',
      `No ${plurality} servers gave the same answer${where} within ${timeout} s. ${why()}`,
    );
  } finally {
    await reader.close();
  }
}

export async function query(pairs: string[], flags: ReadFlags): Promise<void> {
  const entries = pairs.map((pair) => {
    const at = pair.indexOf('=');
    if (at < 1) throw badInput(`"${pair}" is not a parameter. Write it as KEY=VALUE.`);
    return [pair.slice(0, at), pair.slice(at + 1)];
  });
  const parameters = Object.fromEntries(entries);
  if (Object.keys(parameters).length < entries.length)
    throw badInput('A parameter is given twice. Give each once.');
  await print(JSON.stringify(await readState(await readClusterFile(flags.cluster), parameters, flags)));
}
