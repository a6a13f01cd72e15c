import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { markNewServer } from '../actors/server/state/recovery.js';
import { hex } from '../protocol/bytes.js';
import { realCrypto, SEED_BYTES } from '../protocol/crypto.js';
import { type Address, clusterIdOf, type Membership } from '../protocol/membership.js';
import { openDataFolder } from '../storage/data-folder.js';
import { formatAddress } from '../transport/addresses.js';
import {
  addressShape,
  CLUSTER_FILE,
  clusterFileText,
  hexShape,
  readClusterFile,
  toJsonText,
  versionShape,
} from './cluster-file.js';
import type { NewCluster } from './new-cluster.js';
import { readJsonFile } from './text.js';

export const [KEYS_FILE, SETTINGS_FILE, DATA_FOLDER] = ['keys.json', 'settings.json', 'data'];

const keysShape = z.strictObject({ version: versionShape, seed: hexShape(SEED_BYTES) });
const settingsShape = z.strictObject({
  version: versionShape,
  http: addressShape.optional(),
  bindHost: z.string().optional(),
  retentionBytes: z.int().min(0).optional(),
  workers: z.int().min(1).optional(),
});

/** What `startServer` and `startBroker` need, and where the command line serves HTTP. */
export interface NodeFolder {
  readonly membership: Membership;
  readonly seed: Uint8Array;
  readonly storage: string;
  readonly http?: Address;
  readonly bindHost?: string;
  readonly retentionBytes?: number;
  readonly workers?: number;
}

/** Reads and checks the folder that `chopchop init` or `keygen` wrote for one server or broker. */
export async function readNodeFolder(folder: string): Promise<NodeFolder> {
  const membership = await readClusterFile(join(folder, CLUSTER_FILE));
  const { seed } = await readJsonFile(join(folder, KEYS_FILE), keysShape);
  const settingsFile = join(folder, SETTINGS_FILE);
  const settings = existsSync(settingsFile) ? await readJsonFile(settingsFile, settingsShape) : {};
  return { ...settings, membership, seed, storage: join(folder, DATA_FOLDER) };
}

export function writeNew(file: string, text: string, mode = 0o644): void {
  writeFileSync(file, text, { flag: 'wx', mode, flush: true });
}

export function writeKeys(folder: string, seed: Buffer, http: Address | undefined): void {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  writeNew(join(folder, KEYS_FILE), toJsonText({ seed: hex(seed) }), 0o600);
  writeNew(join(folder, SETTINGS_FILE), toJsonText({ http: http && formatAddress(http) }));
}

/** Writes the public cluster file and one self-contained folder a node. It overwrites nothing. */
export async function writeClusterFolder(
  folder: string,
  { membership, serverSeeds, brokerSeeds }: NewCluster,
  httpOf: (node: Address) => Address | undefined = () => undefined,
): Promise<void> {
  const text = clusterFileText(membership);
  mkdirSync(folder, { recursive: true });
  writeNew(join(folder, CLUSTER_FILE), text);
  const writeNode = (name: string, seed: Buffer, address: Address): void => {
    writeKeys(join(folder, name), seed, httpOf(address));
    writeNew(join(folder, name, CLUSTER_FILE), text);
  };
  brokerSeeds.forEach((seed, index) => writeNode(`broker-${index}`, seed, membership.brokers[index].address));
  for (const [index, seed] of serverSeeds.entries()) {
    writeNode(`server-${index}`, seed, membership.servers[index].address);
    const owner = { clusterId: clusterIdOf(membership), signingKey: realCrypto.signer(seed).signingKey };
    const store = await openDataFolder(join(folder, `server-${index}`, DATA_FOLDER), owner);
    markNewServer(store);
    await store.close();
  }
}
