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
import { LOG_BYTES, LOG_FILE, readLog, WriteAheadLog } from './write-ahead-log.js';
import { damaged, type Store } from './store.js';

/** Version 1 has no log. A build that knows only that version would miss the last commits, so it must refuse this one. */
const VERSION = 2;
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

/** Returns the folder's version. */
function checkLabel(folder: string, expected: Label): number {
  const refuse = (why: string): never => {
    throw new ChopChopError('STORAGE', `The data folder ${folder} ${why}`);
  };
  let label: Label;
  try {
    label = labelShape.parse(JSON.parse(readFileSync(join(folder, LABEL_FILE), 'utf8')));
  } catch {
    throw damaged(`file ${join(folder, LABEL_FILE)}`);
  }
  if (label.version !== 1 && label.version !== VERSION)
    refuse(`has format ${label.version}, which is newer than this release. Upgrade chopchop.`);
  if (label.cluster !== expected.cluster)
    refuse('belongs to another cluster. Check the cluster file, or use another folder.');
  if (label.server !== expected.server)
    refuse('belongs to another server. Check the keys, or use another folder.');
  return label.version;
}

/** The label comes last, so a folder that has one has all that its version needs. */
async function addLogAndLabel(folder: string, label: Label): Promise<void> {
  // Written out in full, so that a commit changes nothing but its own blocks.
  await replaceFile(join(folder, LOG_FILE), Buffer.alloc(LOG_BYTES));
  await replaceFile(join(folder, LABEL_FILE), JSON.stringify(label) + '\n');
}

async function create(folder: string, label: Label): Promise<void> {
  const file = join(folder, DATABASE_FILE);
  rmSync(file, { force: true });
  const database = new Database(folder);
  await database.commit(new Map(), 1);
  await database.close();
  chmodSync(file, 0o600);
  await addLogAndLabel(folder, label);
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

/** Opens the database, and moves into it what only the log holds. `leastCommits` are known to have been durable. */
async function recover(folder: string, leastCommits: number): Promise<Database> {
  const [database, logFile] = [new Database(folder), join(folder, LOG_FILE)];
  try {
    if (!existsSync(logFile)) throw damaged(`file ${logFile}`);
    const { writes, last } = readLog(logFile, database.commits);
    if (database.commits === 0 || last < leastCommits)
      throw damaged(`folder ${folder}, which has lost its last writes,`);
    // One number is left out, since a torn commit may have had it.
    await database.commit(writes, last + 1);
    return database;
  } catch (error) {
    await database.close();
    throw error;
  }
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
    // The watermark is not synced, so it may lag behind the store but is never ahead of it.
    const [commits, bytes] = readFileSync(held.descriptor, 'latin1')
      .split(' ')
      .map((word) => parseInt(word) || 0);
    if (commits === 0 && !existsSync(join(folder, LABEL_FILE))) {
      await create(folder, label);
    } else {
      const version = checkLabel(folder, label);
      await audit(folder, bytes ?? 0);
      if (version < VERSION) await addLogAndLabel(folder, label);
    }

    const database = await recover(folder, commits);
    return bufferedStore(database, new WriteAheadLog(join(folder, LOG_FILE)), {
      committed(number) {
        try {
          writeSync(held.descriptor, `${number} ${database.fileBytes}`.padEnd(WATERMARK_BYTES), 0);
        } catch {
          // The watermark may lag, and a disk that fails here fails the next commit too.
        }
      },
      failure: (cause) => storageError(what, cause),
      close: () => database.close().finally(held.release),
    });
  } catch (error) {
    lock?.release();
    throw storageError(what, error);
  }
}
