/** An identity in IndexedDB, which one tab at a time may use. */
import { type IDBPDatabase, openDB } from 'idb';
import type { Identity } from '../nodes/running-client.js';
import { hex } from '../protocol/bytes.js';
import { asError, ChopChopError } from '../protocol/errors.js';
import { SEED_BYTES } from '../protocol/schemes.js';

declare const navigator:
  | { readonly locks?: { request(name: string, options: object, hold: () => Promise<void>): Promise<void> } }
  | undefined;

const [DATABASE, TABLE, VERSION] = ['chopchop', 'identities', 1];
/** The page before a reload may hold the lock a moment longer. */
const LOCK_PATIENCE_MS = 2000;

interface Row {
  readonly version: number;
  readonly seed: Uint8Array;
  readonly progress?: Uint8Array;
  /** Counts the writes, so that a writer finds out if anyone else has written. */
  readonly revision: number;
}

/** Resolves with what lets go of it. The browser does that too when the page ends. */
function lock(key: string, name: string): Promise<() => Promise<void>> {
  const locks = typeof navigator === 'undefined' ? undefined : navigator.locks;
  if (!locks) {
    throw new ChopChopError(
      'UNAVAILABLE',
      'Keeping an identity takes Web Locks, which only a secure page has. Serve it over HTTPS or from localhost, or pass `identity: null` for one that ends with the page.',
    );
  }
  return new Promise((resolve, reject) => {
    const signal = AbortSignal.timeout(LOCK_PATIENCE_MS);
    const hold = (): Promise<void> => new Promise((release) => resolve(() => (release(), held)));
    const held: Promise<void> = locks.request(`chopchop/${key}`, { signal }, hold).catch((cause: unknown) => {
      const message = `The identity "${name}" is in use by another tab or client. Close that, or connect with another name.`;
      reject(signal.aborted ? new ChopChopError('IN_USE', message) : cannotStore(name, cause));
    });
  });
}

function cannotStore(name: string, cause: unknown): ChopChopError {
  if (cause instanceof ChopChopError) return cause;
  const why = asError(cause).message.replace(/\.$/, '');
  const message = `The browser cannot keep the identity "${name}" (${why}). Check that it lets this site store data.`;
  return new ChopChopError('STORAGE', message, { cause });
}

/** On disk when it resolves: a signature may then leave. */
async function write(database: IDBPDatabase, key: string, row: Row): Promise<void> {
  const { store, done } = database.transaction(TABLE, 'readwrite', { durability: 'strict' });
  const replace = async (): Promise<void> => {
    const stored = (await store!.get(key)) as Row | undefined;
    if ((stored?.revision ?? 0) !== row.revision - 1)
      throw new Error('it was changed or removed while in use');
    await store!.put(row, key);
  };
  await Promise.all([replace(), done]);
}

function isRow(row: Partial<Row>): row is Row {
  const { version, seed, progress = seed, revision } = row;
  const areBytes = seed instanceof Uint8Array && progress instanceof Uint8Array;
  return version === VERSION && areBytes && seed.length === SEED_BYTES && Number.isInteger(revision);
}

/** Creates it if need be. Each cluster has its own identities. */
export async function openStoredIdentity(name: string, clusterId: Buffer): Promise<Identity> {
  const key = `${hex(clusterId)}/${name}`;
  const unlock = await lock(key, name);
  let database: IDBPDatabase | undefined;
  const close = (): Promise<void> => (database?.close(), unlock());
  try {
    const open = (database = await openDB(DATABASE, VERSION, {
      upgrade: (created) => void created.createObjectStore(TABLE),
      // Whoever deletes the database would otherwise wait for this page. The next write then fails.
      blocking: () => database?.close(),
    }));
    const stored = (await open.get(TABLE, key)) as Partial<Row> | undefined;
    const first = stored ?? {
      version: VERSION,
      seed: crypto.getRandomValues(new Uint8Array(SEED_BYTES)),
      revision: 1,
    };
    if (!isRow(first))
      throw new ChopChopError(
        'STORAGE',
        `The identity "${name}" is damaged, or from a newer release. Upgrade, or use another name.`,
      );
    if (!stored) await write(open, key, first);

    let [row, saved] = [first, Promise.resolve()];
    function save(bytes: Uint8Array): Promise<void> {
      // A copy, since IndexedDB stores all of a view's buffer.
      const next = (row = { ...row, progress: new Uint8Array(bytes), revision: row.revision + 1 });
      return (saved = saved.then(() =>
        write(open, key, next).catch((cause) => Promise.reject(cannotStore(name, cause))),
      ));
    }
    const journal = {
      saved: first.progress && Buffer.from(first.progress),
      save,
      close: () => saved.then(close, close),
    };
    return { seed: first.seed, journal };
  } catch (cause) {
    await close();
    throw cannotStore(name, cause);
  }
}
