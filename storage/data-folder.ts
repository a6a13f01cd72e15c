import { execFile } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, readFileSync, rmSync, statSync, writeSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { z } from 'zod';
import { hex } from '../protocol/bytes.js';
import { ChopChopError } from '../protocol/errors.js';
import { bufferedStore } from './buffered-store.js';
import { Database, DATABASE_FILE } from './database.js';
import { replaceFile, syncFolder } from './durable-file.js';
import { type Lock, lockFile, storageError } from './lock.js';
import { damaged, type Store } from './store.js';

const VERSION = 1;
const LABEL_FILE = 'folder.json';
/** Also holds the watermark: how many commits there have been, and how long the database was then. */
const LOCK_FILE = 'lock';
const WATERMARK_BYTES = 40;
const AUDIT_TIMEOUT_MS = 600_000;

const labelShape = z.object({
  version: z.number(),
  cluster: z.string().optional(),
  server: z.string().optional(),
});
type Label = z.infer<typeof labelShape>;

function checkLabel(folder: string, expected: Label): void {
  const refuse = (why: string): never => {
    throw new ChopChopError('STORAGE', `The data folder ${folder} ${why}`);
  };
  let label: Label;
  try {
    label = labelShape.parse(JSON.parse(readFileSync(join(folder, LABEL_FILE), 'utf8')));
  } catch {
    throw damaged(`file ${join(folder, LABEL_FILE)}`);
  }
  if (label.version !== VERSION)
    refuse(`has format ${label.version}, which is newer than this release. Upgrade chopchop.`);
  if (label.cluster !== expected.cluster)
    refuse('belongs to another cluster. Check the cluster file, or use another folder.');
  if (label.server !== expected.server)
    refuse('belongs to another server. Check the keys, or use another folder.');
}

async function create(folder: string, label: Label): Promise<void> {
  const file = join(folder, DATABASE_FILE);
  rmSync(file, { force: true });
  const database = new Database(folder);
  await database.commit(new Map());
  await database.close();
  chmodSync(file, 0o600);
  // The label comes last, so a folder that has one has a database too.
  await replaceFile(join(folder, LABEL_FILE), JSON.stringify(label) + '\n');
  await syncFolder(dirname(folder));
}

async function audit(folder: string, leastBytes: number): Promise<void> {
  const file = join(folder, DATABASE_FILE);
  if (!existsSync(file) || statSync(file).size < Math.max(1, leastBytes)) throw damaged(`file ${file}`);
  const script = fileURLToPath(new URL('./audit.js', import.meta.url));
  await promisify(execFile)(process.execPath, [script, folder], { timeout: AUDIT_TIMEOUT_MS }).catch(
    (error) => {
      // A string code means that the audit could not even start.
      throw typeof error.code === 'string' ? error : damaged(`file ${file}`);
    },
  );
}

/** Opens or creates a server's store, for one process at a time. */
export async function openDataFolder(
  folder: string,
  owner: { clusterId: Buffer; signingKey: Buffer },
): Promise<Store> {
  const what = `The data folder ${folder}`;
  const label = { version: VERSION, cluster: hex(owner.clusterId), server: hex(owner.signingKey) };
  let lock: Lock | undefined;
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const held = (lock = lockFile(join(folder, LOCK_FILE), what));
    // The watermark is not synced, so it may lag behind the database but is never ahead of it.
    const [commits, bytes] = readFileSync(held.descriptor, 'latin1')
      .split(' ')
      .map((word) => parseInt(word) || 0);
    if (commits === 0 && !existsSync(join(folder, LABEL_FILE))) {
      await create(folder, label);
    } else {
      checkLabel(folder, label);
      await audit(folder, bytes ?? 0);
    }

    const database = new Database(folder);
    if (database.commits < Math.max(1, commits)) {
      await database.close();
      throw damaged(`file ${join(folder, DATABASE_FILE)}, which has lost its last writes,`);
    }
    return bufferedStore(database, {
      async commit(writes) {
        try {
          await database.commit(writes);
          const watermark = `${database.commits} ${statSync(join(folder, DATABASE_FILE)).size}`;
          writeSync(held.descriptor, watermark.padEnd(WATERMARK_BYTES), 0);
        } catch (error) {
          throw storageError(what, error);
        }
      },
      close: () => database.close().finally(held.release),
    });
  } catch (error) {
    lock?.release();
    throw storageError(what, error);
  }
}
