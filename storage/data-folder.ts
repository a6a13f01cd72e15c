import {
  chmodSync,
  closeSync,
  mkdirSync,
  openSync,
  readFileSync,
  rmSync,
  type Stats,
  statSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import { hex } from '../protocol/bytes.js';
import { ChopChopError } from '../protocol/errors.js';
import { bufferedStore, type StoreHooks } from './buffered-store.js';
import { Database, DATABASE_FILE } from './database.js';
import { replaceFile, syncFolder } from './durable-file.js';
import { storageError } from './failures.js';
import { type Lock, lockFile } from './lock.js';
import { LongValues } from './long-values.js';
import { runAudit } from './run-audit.js';
import { VALUE_FILE } from './value-file.js';
import { LOG_BYTES, LOG_FILE, readLog, WriteAheadLog } from './write-ahead-log.js';
import { damaged, type Store } from './store.js';

/** Version 1 has no log. A build that knows only that version would miss the last commits, so it must refuse this one. */
const VERSION = 2;
const LABEL_FILE = 'folder.json';
/** Also holds the watermark: how many commits there have been, and how long the database was then. */
const LOCK_FILE = 'lock';
const WATERMARK_BYTES = 40;
/** There while a folder is being made, so that nothing but the remains of that is ever cleared away. */
const UNFINISHED_FILE = 'unfinished';
/** LMDB's table of readers, and the part of it that is ever used here. */
const [READERS_FILE, READERS_BYTES] = [`${DATABASE_FILE}-lock`, 8192];
const ELSEWHERE = 'Or keep the data elsewhere, with --data or the option `storage`.';

const labelShape = z.object({
  version: z.number(),
  cluster: z.string().optional(),
  server: z.string().optional(),
});
type Label = z.infer<typeof labelShape>;

/** Unlike `existsSync`, it does not take a missing permission for a missing file. */
function statOf(folder: string, file: string): Stats | undefined {
  return statSync(join(folder, file), { throwIfNoEntry: false });
}

/** A bad label says nothing of the data, which may well be sound. */
function readLabel(folder: string, expected: Label): Label {
  const file = join(folder, LABEL_FILE);
  const text = statOf(folder, LABEL_FILE) && readFileSync(file, 'utf8');
  try {
    return labelShape.parse(JSON.parse(text!));
  } catch {
    if (!statOf(folder, DATABASE_FILE)) {
      const message = `The data folder ${folder} has no database, yet holds files that would be overwritten. Name an empty folder.`;
      throw new ChopChopError('STORAGE', message);
    }
    const label = JSON.stringify({ ...expected, version: statOf(folder, LOG_FILE) ? VERSION : 1 });
    throw new ChopChopError(
      'STORAGE',
      `The label ${file} is ${text === undefined ? 'missing' : 'not valid'}, so nothing says whose data this is. ` +
        `If it is this server's own and latest, write this into the label: ${label}`,
    );
  }
}

function checkLabel(folder: string, expected: Label, formerKeys: readonly string[]): Label {
  const refuse = (why: string): never => {
    throw new ChopChopError('STORAGE', `The data folder ${folder} ${why}`);
  };
  const label = readLabel(folder, expected);
  if (label.version !== 1 && label.version !== VERSION)
    refuse(`has format ${label.version}, which is newer than this release. Upgrade chopchop.`);
  if (label.cluster !== expected.cluster)
    refuse('belongs to another cluster. Check the cluster file, or use another folder.');
  if (label.server !== expected.server && !formerKeys.includes(label.server!))
    refuse('belongs to another server. Check the keys, or use another folder.');
  return label;
}

/** Written out in full, so that a commit changes nothing but its own blocks. */
function addLog(folder: string): Promise<void> {
  return replaceFile(join(folder, LOG_FILE), Buffer.alloc(LOG_BYTES));
}

/** The label comes last, so a folder that has one has all that its version needs. */
function addLabel(folder: string, label: Label): Promise<void> {
  return replaceFile(join(folder, LABEL_FILE), JSON.stringify(label) + '\n');
}

function isUnused(folder: string): boolean {
  if (statOf(folder, LABEL_FILE)) return false;
  return (
    !!statOf(folder, UNFINISHED_FILE) ||
    ![DATABASE_FILE, LOG_FILE, VALUE_FILE].some((file) => statOf(folder, file))
  );
}

/** LMDB writes this file through a map, where a full disk is a SIGBUS. So it gets its blocks beforehand. */
function reserveReaders(folder: string): void {
  const file = join(folder, READERS_FILE);
  if (statOf(folder, READERS_FILE)?.blocks) closeSync(openSync(file, 'r+'));
  else writeFileSync(file, Buffer.alloc(READERS_BYTES), { mode: 0o600 });
}

async function create(folder: string, label: Label): Promise<void> {
  const file = join(folder, DATABASE_FILE);
  await replaceFile(join(folder, UNFINISHED_FILE), '');
  for (const remains of [DATABASE_FILE, LOG_FILE]) rmSync(join(folder, remains), { force: true });
  await addLog(folder);
  reserveReaders(folder);
  const database = new Database(folder);
  await database.commit(new Map(), 1).finally(() => database.close());
  chmodSync(file, 0o600);
  await addLabel(folder, label);
  await syncFolder(dirname(folder));
}

async function audit(folder: string, leastBytes: number): Promise<void> {
  const file = join(folder, DATABASE_FILE);
  if ((statOf(folder, DATABASE_FILE)?.size ?? 0) < Math.max(1, leastBytes)) throw damaged(`file ${file}`);
  // What keeps LMDB from opening its files is found here, where it cannot pass for damage.
  closeSync(openSync(file, 'r+'));
  reserveReaders(folder);
  await runAudit(folder);
}

/** Opens the database, and moves into it what only the log holds. `leastCommits` are known to have been durable. */
async function recover(folder: string, leastCommits: number): Promise<Database> {
  const [database, logFile] = [new Database(folder), join(folder, LOG_FILE)];
  try {
    if (!statOf(folder, LOG_FILE)) throw damaged(`file ${logFile}`);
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

const failure = (folder: string, cause: unknown): ChopChopError =>
  storageError(`The data folder ${folder}`, cause, { path: folder, elsewhere: ELSEWHERE });

/** Creates a node's data folder if need be, and keeps other processes out of it. */
export function lockDataFolder(folder: string): Lock {
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    return lockFile(join(folder, LOCK_FILE), `The data folder ${folder}`);
  } catch (error) {
    throw failure(folder, error);
  }
}

/** Opens or creates a server's store, for one process at a time. One that had one of `formerKeys` is taken over. */
export async function openDataFolder(
  folder: string,
  owner: { clusterId: Buffer; signingKey: Buffer; formerKeys?: readonly Buffer[] },
): Promise<Store> {
  const label = { version: VERSION, cluster: hex(owner.clusterId), server: hex(owner.signingKey) };
  const held = lockDataFolder(folder);
  let release = held.release;
  try {
    // The watermark is not synced, so it may lag behind the store but is never ahead of it.
    const [commits, bytes] = readFileSync(held.descriptor, 'latin1')
      .split(' ')
      .map((word) => parseInt(word) || 0);
    if (commits === 0 && isUnused(folder)) {
      await create(folder, label);
    } else {
      const { version, server } = checkLabel(folder, label, owner.formerKeys?.map(hex) ?? []);
      await audit(folder, bytes ?? 0);
      if (version < VERSION) await addLog(folder);
      if (version < VERSION || server !== label.server) await addLabel(folder, label);
    }
    rmSync(join(folder, UNFINISHED_FILE), { force: true });

    const database = await recover(folder, commits);
    const hooks: StoreHooks = {
      committed(number) {
        try {
          writeSync(held.descriptor, `${number} ${database.fileBytes}`.padEnd(WATERMARK_BYTES), 0);
        } catch {
          // The watermark may lag, and a disk that fails here fails the next commit too.
        }
      },
      failure: (cause) => failure(folder, cause),
      close: () => database.close().finally(held.release),
    };
    const log = new WriteAheadLog(join(folder, LOG_FILE));
    // From here on it is the store that lets go, even if it cannot be opened.
    release = (): void => {};
    return await LongValues.open(join(folder, VALUE_FILE), (aroundCommit) =>
      bufferedStore(database, log, { ...hooks, aroundCommit }),
    );
  } catch (error) {
    release();
    throw failure(folder, error);
  }
}
