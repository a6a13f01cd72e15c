import { existsSync, lstatSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { markNewServer } from '../actors/server/state/votes.js';
import { hex } from '../protocol/bytes.js';
import { realCrypto, SEED_BYTES } from '../protocol/crypto.js';
import { type Address, clusterIdOf, type Membership } from '../protocol/membership.js';
import { openDataFolder } from '../storage/data-folder.js';
import { storageError } from '../storage/failures.js';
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
import { badInput, readJsonFile } from './text.js';

export const [KEYS_FILE, SETTINGS_FILE, DATA_FOLDER] = ['keys.json', 'settings.json', 'data'];
/** The public part of a folder that `keygen` wrote. */
export const PART_FILE = 'public.json';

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
  return { ...(await readOwnFiles(folder)), membership };
}

/** All of a node's folder but its cluster file. */
export async function readOwnFiles(folder: string): Promise<Omit<NodeFolder, 'membership'>> {
  if (!existsSync(join(folder, KEYS_FILE)) && existsSync(join(folder, 'server-0'))) {
    throw badInput(
      `${folder} holds a whole cluster. Name one node's folder, such as ${join(folder, 'server-0')}.`,
    );
  }
  const { seed } = await readJsonFile(join(folder, KEYS_FILE), keysShape);
  const settingsFile = join(folder, SETTINGS_FILE);
  // A link that leads nowhere is an error, and not the absence of settings.
  const hasSettings = lstatSync(settingsFile, { throwIfNoEntry: false });
  const settings = hasSettings ? await readJsonFile(settingsFile, settingsShape) : {};
  return { ...settings, seed, storage: join(folder, DATA_FOLDER) };
}

/** Leaves the whole file, or none. */
export function writeNew(file: string, text: string, mode = 0o644): void {
  try {
    writeFileSync(file, text, { flag: 'wx', mode, flush: true });
  } catch (error) {
    // Only a file that this call has opened is its own to remove.
    if ((error as NodeJS.ErrnoException).syscall !== 'open') rmSync(file, { force: true });
    throw storageError(`The file ${file}`, error);
  }
}

function makeFolder(folder: string, mode?: number): void {
  try {
    mkdirSync(folder, { recursive: true, mode });
  } catch (error) {
    throw storageError(`The folder ${folder}`, error);
  }
}

export function writeKeys(folder: string, seed: Buffer, http: Address | undefined): void {
  makeFolder(folder, 0o700);
  writeNew(join(folder, KEYS_FILE), toJsonText({ seed: hex(seed) }), 0o600);
  writeNew(join(folder, SETTINGS_FILE), toJsonText({ http: http && formatAddress(http) }));
}

async function fillClusterFolder(
  folder: string,
  { membership, serverSeeds, brokerSeeds }: NewCluster,
  httpOf: (node: Address) => Address | undefined,
): Promise<void> {
  const text = clusterFileText(membership);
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

/**
 * Writes the public cluster file and one self-contained folder a node. It overwrites nothing, and if it fails,
 * leaves nothing in the way of another try.
 */
export async function writeClusterFolder(
  folder: string,
  cluster: NewCluster,
  httpOf: (node: Address) => Address | undefined = () => undefined,
): Promise<void> {
  makeFolder(folder);
  const own = [CLUSTER_FILE, ...nodeNames(cluster.membership)].map((name) => join(folder, name));
  const fresh = own.filter((path) => !lstatSync(path, { throwIfNoEntry: false }));
  try {
    await fillClusterFolder(folder, cluster, httpOf);
  } catch (error) {
    for (const path of fresh.filter(existsSync)) rmSync(path, { recursive: true });
    throw error;
  }
}

/** What the folders of a cluster's nodes are called. */
export function nodeNames({ servers, brokers }: Membership): string[] {
  return [...servers.map((_, i) => `server-${i}`), ...brokers.map((_, i) => `broker-${i}`)];
}
