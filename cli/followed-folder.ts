/** A node's own `cluster.json` is the operator's, and is never written. What the node has seen since is kept with its data. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { CLUSTER_FILE, clusterFileText, readClusterFile } from '../nodes/cluster-file.js';
import type { Following } from '../nodes/following.js';
import { DATA_FOLDER, type NodeFolder, readNodeFolder, readOwnFiles } from '../nodes/node-folder.js';
import { asError } from '../protocol/errors.js';
import { mergeMemberships } from '../protocol/lineage.js';
import { epochNumberOf, type Membership } from '../protocol/membership.js';
import type { Logger } from '../protocol/observability.js';
import { replaceFile } from '../storage/durable-file.js';

/** What `keepFollowed` last wrote in a data folder, if anything. */
export async function readFollowed(storage: string): Promise<Membership | undefined> {
  const file = join(storage, CLUSTER_FILE);
  return existsSync(file) ? readClusterFile(file) : undefined;
}

/** With the changes that the node has followed. A newcomer may have no cluster file but the one `inChange`. */
export async function readFollowedFolder(
  folder: string,
  { data, inChange }: { data?: string; inChange?: Membership } = {},
): Promise<NodeFolder> {
  const storage = data ?? join(folder, DATA_FOLDER);
  const seen = await readFollowed(storage);
  const standIn = existsSync(join(folder, CLUSTER_FILE)) ? undefined : (inChange ?? seen);
  const settings = standIn
    ? { ...(await readOwnFiles(folder)), membership: standIn }
    : await readNodeFolder(folder);
  // The operator's file wins over one of another cluster. A server's store has its own check.
  const membership = (seen && mergeMemberships(settings.membership, seen)) ?? settings.membership;
  return { ...settings, membership, storage };
}

/** Returns what waits for the last write. The caller holds the data folder's lock. */
export function keepFollowed(node: Following, storage: string, log: Logger): () => Promise<void> {
  const file = join(storage, CLUSTER_FILE);
  let saving = Promise.resolve();
  function save(): void {
    saving = saving
      .then(() => replaceFile(file, clusterFileText(node.membership), { mode: 0o644 }))
      .catch((error) =>
        log.warn(
          {},
          `Cannot write ${file} (${asError(error).message}). Update this node's cluster file before its next start.`,
        ),
      );
  }
  if (epochNumberOf(node.membership) > 0) save();
  node.changes$.subscribe(save);
  return () => saving;
}
