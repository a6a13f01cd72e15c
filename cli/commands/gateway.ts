import { readClusterFile } from '../../nodes/cluster-file.js';
import { tuneHeap } from '../../nodes/heap.js';
import { badInput, readJsonText } from '../../nodes/text.js';
import { TOKEN_VARIABLE } from '../gateway/access.js';
import { HttpGateway } from '../gateway/start.js';
import { listenAddress } from '../http/listen.js';
import { nodeLogger } from '../logger.js';
import { interrupted } from '../output.js';
import { type ClientFlags, routeOf } from './send.js';

interface GatewayFlags extends ClientFlags {
  readonly http: string;
  readonly cors?: readonly string[];
  readonly tokenFile?: string;
  readonly data?: string;
  readonly keySeconds: number;
  readonly maxKeys: number;
  readonly maxKeyBytes: number;
  readonly acceptLostKeys?: boolean;
  readonly burst: number;
  readonly logLevel: string;
}

/** Never an argument, which every user of the machine could read. */
async function readToken(file: string | undefined): Promise<string | undefined> {
  const given = process.env[TOKEN_VARIABLE];
  if (file !== undefined && given !== undefined)
    throw badInput(`Give either --token-file or ${TOKEN_VARIABLE}, not both.`);
  return (file === undefined ? given : await readJsonText(file))?.trim();
}

/** Runs an HTTP gateway until it is interrupted. */
export async function gateway(flags: GatewayFlags): Promise<void> {
  const [log, stopping] = [nodeLogger('gateway', flags.logLevel), interrupted()];
  const { identity, progress, data, acceptLostKeys } = flags;
  tuneHeap();
  const running = await HttpGateway.start({
    address: listenAddress(flags.http),
    token: await readToken(flags.tokenFile),
    origins: flags.cors,
    membership: await readClusterFile(flags.cluster),
    ...routeOf(flags),
    identity,
    progress,
    data,
    acceptLostKeys,
    retention: { seconds: flags.keySeconds, keys: flags.maxKeys, bytes: flags.maxKeyBytes },
    timeoutMs: 1000 * flags.timeout,
    limits: { gatewayBurstMessages: flags.burst },
    log,
  });
  log.info({ http: running.url }, 'Running');
  if (process.connected) process.send!('running');
  await Promise.race([running.ended, stopping]);
  await running.stop();
  log.info({}, 'Stopped');
}
