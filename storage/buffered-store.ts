import { setImmediate } from 'node:timers/promises';
import { ChopChopError } from '../protocol/errors.js';
import type { Database } from './database.js';
import { GroupCommit } from './group-commit.js';
import type { Store, Writes } from './store.js';
import type { WriteAheadLog } from './write-ahead-log.js';

/** Writes that nobody flushes wait up to this long for a flush to share. */
const WRITE_BACK_MS = 200;

/** Called as a commit takes its writes. It calls `commit` once all that they refer to is durable. */
export type AroundCommit = (commit: () => Promise<void>) => Promise<void>;

export interface StoreHooks {
  readonly aroundCommit?: AroundCommit;
  /** Commits up to this one are durable. Called within `WRITE_BACK_MS` of each, and not for each. */
  committed(number: number): void;
  /** What a failure of the disk is reported as. */
  failure(cause: unknown): Error;
  close(): Promise<void>;
}

/**
 * Gathers writes into commits. Small commits become durable in the log, and reach the database many at a time.
 * Readers see every write at once.
 */
export function bufferedStore(
  database: Pick<Database, 'get' | 'has' | 'keys' | 'commit' | 'commits'>,
  log: WriteAheadLog,
  hooks: StoreHooks,
): Store {
  let gathering: Writes = new Map();
  /** Committed, or being so, and not yet on their way to the database. */
  let logged: Writes = new Map();
  let moving: Writes = new Map();
  let moved: Promise<void> = Promise.resolve();
  let hasFailed = false;
  let isClosed = false;
  let number = database.commits;
  let durableNumber = number;
  let writeBack: NodeJS.Timeout | undefined;
  let closing: Promise<void> | undefined;

  async function moveToDatabase(): Promise<void> {
    const { head } = log;
    [moving, logged] = [logged, new Map()];
    await database.commit(moving, number);
    moving = new Map();
    log.release(head);
  }

  async function commit(): Promise<void> {
    const writes = gathering;
    if (writes.size === 0) return;
    gathering = new Map();
    for (const [key, value] of writes) logged.set(key, value);
    number++;
    await (hooks.aroundCommit?.(() => makeDurable(writes)) ?? makeDurable(writes));
  }

  async function makeDurable(writes: Writes): Promise<void> {
    if (!hasFailed && log.hasRoomFor(writes)) await log.append(number, writes);
    else await (moved = moved.then(moveToDatabase));
    durableNumber = number;
    writeBack ??= setTimeout(writeBackNow, WRITE_BACK_MS);
    // The next commit reports a failure.
    if (log.isHalfFull && moving.size === 0) (moved = moveToDatabase()).catch(() => (hasFailed = true));
  }

  const report = (cause: unknown): Promise<never> => Promise.reject(hooks.failure(cause));
  // The actors that are due get their turn first: their writes share the commit, and their messages need not wait for it.
  const commits = new GroupCommit(() => commit().catch(report), setImmediate);
  const commitAll = (): Promise<void> => (gathering.size > 0 ? commits.request() : commits.latest);
  // The descriptors may be other files' by then.
  const flush = (): Promise<void> =>
    isClosed ? Promise.reject(new ChopChopError('STOPPED', 'The store is closed.')) : commitAll();
  const buffer = (key: string): Writes | undefined =>
    gathering.has(key) ? gathering : logged.has(key) ? logged : moving.has(key) ? moving : undefined;

  function has(key: string): boolean {
    const writes = buffer(key);
    return writes ? writes.get(key) !== undefined : database.has(key);
  }

  function write(key: string, value: Buffer | undefined): void {
    if (isClosed) return;
    gathering.set(key, value);
    writeBack ??= setTimeout(writeBackNow, WRITE_BACK_MS);
  }

  function writeBackNow(): void {
    writeBack = undefined;
    hooks.committed(durableNumber);
    // The next flush reports a failure.
    flush().catch(() => {});
  }

  async function close(): Promise<void> {
    isClosed = true;
    try {
      await commitAll();
      await moved.then(() => (logged.size > 0 ? moveToDatabase() : undefined)).catch(report);
      hooks.committed(durableNumber);
    } finally {
      clearTimeout(writeBack);
      await moved.catch(() => {});
      log.close();
      await hooks.close();
    }
  }

  return {
    get: (key) => (buffer(key) ?? database).get(key),
    has,
    put: write,
    remove: (key) => write(key, undefined),
    keys(prefix, limit, from = prefix) {
      const start = from > prefix ? from : prefix;
      const buffered = [...new Set([...moving.keys(), ...logged.keys(), ...gathering.keys()])].filter(
        (key) => key >= start && key.startsWith(prefix),
      );
      const live = buffered.filter(has);
      const stored = database.keys(start, prefix, limit + buffered.length - live.length);
      return [...stored.filter((key) => !buffer(key)), ...live].sort().slice(0, limit);
    },
    flush,
    close: () => (closing ??= close()),
  };
}
