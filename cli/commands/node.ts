import { type Broker, type BrokerOptions, startBroker } from '../../nodes/broker.js';
import { parseProposal } from '../../nodes/changes/proposal.js';
import { addressArgument, readClusterFile } from '../../nodes/cluster-file.js';
import { tuneHeap } from '../../nodes/heap.js';
import { type NodeFolder } from '../../nodes/node-folder.js';
import { systemPlatform } from '../../nodes/node.js';
import { launchServer, type Server } from '../../nodes/server.js';
import { badInput, readJsonText } from '../../nodes/text.js';
import { asBuffer } from '../../protocol/bytes.js';
import { realCrypto } from '../../protocol/crypto.js';
import type { Address } from '../../protocol/membership.js';
import type { Logger, Metrics } from '../../protocol/observability.js';
import { lockDataFolder } from '../../storage/data-folder.js';
import { formatAddress } from '../../transport/addresses.js';
import { keepFollowed, readFollowedFolder } from '../followed-folder.js';
import { listenAddress } from '../http/listen.js';
import { nodeMetrics } from '../http/metrics.js';
import { serveHttp } from '../http/serve.js';
import { nodeLogger } from '../logger.js';
import { type HeldFlags, loadHoldings } from '../modules.js';
import { interrupted } from '../output.js';

interface NodeFlags {
  readonly bind?: string;
  readonly http?: string;
  readonly workers?: number;
  readonly logLevel: string;
  readonly data?: string;
}

interface BrokerFlags extends NodeFlags {
  readonly cluster?: string;
  readonly listen?: string;
  readonly websocket?: string;
  readonly reductionTimeout?: number;
  readonly distilFrom?: number;
}

type Common = { log: Logger; metrics: Metrics; bindHost?: string; workers?: number };

function httpAddress(flag: string | undefined, setting: Address | undefined): Address | undefined {
  if (flag === undefined) return setting;
  return flag === 'off' ? undefined : listenAddress(flag);
}

function indexOf(role: 'server' | 'broker', { membership, seed }: NodeFolder): number {
  const { signingKey } = realCrypto.signer(asBuffer(seed));
  return membership[`${role}s`].findIndex((member) => member.signingKey.equals(signingKey));
}

/** By role and index, since every container has its node's folder at the same path. */
function nameOf(role: 'server' | 'broker', folder: NodeFolder): string {
  const index = indexOf(role, folder);
  return index < 0 ? role : `${role}-${index}`;
}

async function run(
  name: string,
  settings: Partial<NodeFolder>,
  flags: NodeFlags,
  start: (common: Common) => Promise<(Server | Broker) & { replayed?: Promise<unknown> }>,
): Promise<void> {
  const address = httpAddress(flags.http, settings.http);
  const [log, metrics] = [nodeLogger(name, flags.logLevel), nodeMetrics()];
  const stopping = interrupted();
  tuneHeap();
  const node = await start({
    log,
    metrics,
    bindHost: flags.bind ?? settings.bindHost,
    workers: flags.workers ?? settings.workers,
  });
  const saved = settings.storage === undefined ? undefined : keepFollowed(node, settings.storage, log);
  try {
    let isStarting = true;
    const ending = Promise.race([node.ended, stopping]).then(() => false);
    // A failure is thrown below, but may come before that.
    ending.catch(() => {});
    const http = address && (await serveHttp({ node, metrics, address, log, isStarting: () => isStarting }));
    const replayed = Promise.resolve(node.replayed).then((outcome) => !(outcome instanceof Error));
    if (await Promise.race([ending, replayed])) {
      isStarting = false;
      log.info({ address: formatAddress(node.address), http: http?.url }, 'Running');
      if (process.connected) process.send!('running');
    }
    await ending;
    await http?.close();
  } finally {
    await saved?.();
    await node.stop();
  }
  log.info({}, 'Stopped');
}

export async function server(
  folder: string,
  flags: NodeFlags & HeldFlags & { retention?: number; change?: string },
): Promise<void> {
  const change = flags.change === undefined ? undefined : await readJsonText(flags.change);
  const inChange = change === undefined ? undefined : parseProposal(change, flags.change!).membership;
  const settings = await readFollowedFolder(folder, { data: flags.data, inChange });
  const own = {
    ...(await loadHoldings(flags, settings.membership)),
    change,
    retentionBytes: flags.retention ?? settings.retentionBytes,
  };
  await run(nameOf('server', settings), settings, flags, (common) => {
    const options = { ...settings, ...own, ...common };
    return launchServer(options, systemPlatform(options));
  });
}

/** A port alone is on the host that the broker binds. HTTP keeps a port that both would have. */
function webSocketOf(
  flags: BrokerFlags,
  settings: Partial<NodeFolder>,
  own?: Address,
): BrokerOptions['webSocket'] {
  const { websocket: flag, bind = settings.bindHost } = flags;
  if (flag === undefined)
    return httpAddress(flags.http, settings.http)?.port === own?.port ? false : undefined;
  if (flag === 'off') return false;
  if (!/^\d+$/.test(flag)) return addressArgument(flag);
  return addressArgument(formatAddress({ host: bind ?? own?.host ?? '127.0.0.1', port: Number(flag) }));
}

export async function broker(folder: string | undefined, flags: BrokerFlags): Promise<void> {
  const address = flags.listen === undefined ? undefined : addressArgument(flags.listen);
  const tuning = { reductionTimeoutMs: flags.reductionTimeout, distilFrom: flags.distilFrom };
  if (folder === undefined) {
    if (!flags.cluster || !address) throw badInput("Give a broker's folder, or both --cluster and --listen.");
    const membership = await readClusterFile(flags.cluster);
    const webSocket = webSocketOf(flags, {}, address);
    return run('broker', {}, flags, (common) =>
      startBroker({ membership, address, webSocket, tuning, ...common }),
    );
  }
  if (flags.cluster) throw badInput("Give either a broker's folder or --cluster, not both.");
  const settings = await readFollowedFolder(folder, flags);
  lockDataFolder(settings.storage);
  const own = address ?? settings.membership.brokers[indexOf('broker', settings)]?.address;
  const webSocket = webSocketOf(flags, settings, own);
  await run(nameOf('broker', settings), settings, flags, (common) =>
    startBroker({ ...settings, address, webSocket, tuning, ...common }),
  );
}
