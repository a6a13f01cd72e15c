import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import { z } from 'zod';
import { EMPTY, hex } from '../protocol/bytes.js';
import { SEED_BYTES } from '../protocol/crypto.js';
import { ChopChopError } from '../protocol/errors.js';
import { replaceFile } from './durable-file.js';
import { GroupCommit } from './group-commit.js';
import { type Lock, lockOneOfMany, storageError } from './lock.js';
import type { Journal } from './store.js';

const VERSION = 1;
const fileShape = z.object({
  cluster: z.string(),
  seed: z.string(),
  progress: z.string(),
  checksum: z.number(),
});

interface Identity {
  readonly seed: Buffer;
  readonly progress: Buffer | undefined;
}

export function encodeIdentity(clusterId: Buffer, { seed, progress }: Identity): string {
  const fields = { cluster: hex(clusterId), seed: hex(seed), progress: progress?.toString('base64') ?? '' };
  return (
    JSON.stringify({ version: VERSION, ...fields, checksum: crc32(Object.values(fields).join()) }, null, 2) +
    '\n'
  );
}

export function decodeIdentity(text: string, clusterId: Buffer | undefined, what: string): Identity {
  let json: { version?: unknown } | undefined;
  try {
    json = JSON.parse(text);
  } catch {
    // Reported below, with every other kind of damage.
  }
  if (typeof json?.version === 'number' && json.version > VERSION) {
    throw new ChopChopError(
      'STORAGE',
      `${what} has format ${json.version}, which is newer than this release. Upgrade chopchop.`,
    );
  }
  const { data } = fileShape.safeParse(json);
  if (
    !data ||
    json?.version !== VERSION ||
    data.checksum !== crc32([data.cluster, data.seed, data.progress].join())
  ) {
    throw new ChopChopError(
      'STORAGE',
      `${what} is damaged, or not an identity file. Name a new file to get a new identity.`,
    );
  }
  // A cluster's id covers its settings, so a key that they name must exist before it does.
  if (clusterId && data.progress && data.cluster !== hex(clusterId)) {
    throw new ChopChopError(
      'STORAGE',
      `${what} belongs to another cluster. Name a new file to get a new identity.`,
    );
  }
  return {
    seed: Buffer.from(data.seed, 'hex'),
    progress: data.progress ? Buffer.from(data.progress, 'base64') : undefined,
  };
}

/** Opens or creates a client's keys and progress, for one process at a time. */
export async function openIdentity(
  file: string,
  clusterId: Buffer,
): Promise<{ seed: Buffer; journal: Journal }> {
  const what = `The identity ${file}`;
  let lock: Pick<Lock, 'release'> | undefined;
  try {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    // A link and its target must share one lock. The file itself cannot carry it, since each save replaces it.
    const path = existsSync(file) ? realpathSync(file) : file;
    const held = (lock = lockOneOfMany(`${path}.lock`, what));
    if (!existsSync(path))
      await replaceFile(
        path,
        encodeIdentity(clusterId, { seed: randomBytes(SEED_BYTES), progress: undefined }),
      );
    const { seed, progress: saved } = decodeIdentity(readFileSync(path, 'utf8'), clusterId, what);

    let progress = saved;
    const commits = new GroupCommit(() =>
      replaceFile(path, encodeIdentity(clusterId, { seed, progress })).catch((error) =>
        Promise.reject(storageError(what, error)),
      ),
    );
    const save = (value: Buffer): Promise<void> => {
      progress = value;
      return commits.request();
    };
    let closing: Promise<void> | undefined;
    return {
      seed,
      journal: { saved, save, close: () => (closing ??= commits.latest.finally(held.release)) },
    };
  } catch (error) {
    lock?.release();
    throw storageError(what, error);
  }
}

/** Creates the file if need be. One that exists is only read, so it may be in use. */
export async function identitySeed(file: string, clusterId: Buffer | undefined): Promise<Buffer> {
  if (!existsSync(file)) await (await openIdentity(file, clusterId ?? EMPTY)).journal.close();
  const what = `The identity ${file}`;
  try {
    return decodeIdentity(readFileSync(file, 'utf8'), clusterId, what).seed;
  } catch (error) {
    throw storageError(what, error);
  }
}
