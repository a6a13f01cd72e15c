import type { Database } from './database.js';
import { GroupCommit } from './group-commit.js';
import type { Store } from './store.js';

/** Writes that nobody flushes wait this long for a flush to share. */
const WRITE_BACK_MS = 200;

type Writes = Map<string, Buffer | undefined>;

export interface StoreHooks {
  /** Makes one group of writes durable. */
  commit(writes: Writes): Promise<void>;
  close(): Promise<void>;
}

/** Gathers writes into commits, and shows them to readers meanwhile. */
export function bufferedStore(database: Pick<Database, 'get' | 'has' | 'keys'>, hooks: StoreHooks): Store {
  let gathering: Writes = new Map();
  let committing: Writes = new Map();
  let writeBack: NodeJS.Timeout | undefined;
  let closing: Promise<void> | undefined;

  const commits = new GroupCommit(async () => {
    [committing, gathering] = [gathering, new Map()];
    clearTimeout(writeBack);
    writeBack = undefined;
    await hooks.commit(committing);
    committing = new Map();
  });
  const flush = (): Promise<void> => (gathering.size > 0 ? commits.request() : commits.latest);
  const buffer = (key: string): Writes | undefined =>
    gathering.has(key) ? gathering : committing.has(key) ? committing : undefined;
  const has = (key: string): boolean =>
    buffer(key) ? buffer(key)!.get(key) !== undefined : database.has(key);

  function write(key: string, value: Buffer | undefined): void {
    gathering.set(key, value);
    // The next flush reports a failure.
    writeBack ??= setTimeout(() => flush().catch(() => {}), WRITE_BACK_MS);
  }

  return {
    get: (key) => (buffer(key) ?? database).get(key),
    has,
    put: write,
    remove: (key) => write(key, undefined),
    keys(prefix, limit, from = prefix) {
      const start = from > prefix ? from : prefix;
      const buffered = [...committing.keys(), ...gathering.keys()].filter(
        (key) => key >= start && key.startsWith(prefix),
      );
      const stored = database.keys(start, prefix, limit + buffered.length);
      const live = [...stored.filter((key) => !buffer(key)), ...new Set(buffered.filter(has))];
      return live.sort().slice(0, limit);
    },
    flush,
    close: () => (closing ??= flush().finally(() => (clearTimeout(writeBack), hooks.close()))),
  };
}
