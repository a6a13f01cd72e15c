/** A small file that one process holds, and replaces whole at each save. */
import { lstatSync, mkdirSync, readFileSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { ChopChopError } from '../protocol/errors.js';
import { dropUnfinished, replaceFile } from './durable-file.js';
import { storageError } from './failures.js';
import { type Lock, lockOneOfMany } from './lock.js';

const ANY_WRITE_PERMISSION = 0o222;

export interface OwnFile extends Pick<Lock, 'release'> {
  /** What it held when it was taken, if it existed. */
  readonly bytes: Buffer | undefined;
  replace(text: string): Promise<void>;
}

/** A link that leads nowhere is more likely a missing mount than a wish for a new file, so it throws. */
export function isThere(path: string, what: string): boolean {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats?.isDirectory()) throw new ChopChopError('STORAGE', `${what} is a folder. Name a file.`);
  if (stats) return true;
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()) return false;
  const message = `${what} is a link to ${readlinkSync(path)}, which does not exist. Put that in place, or remove the link.`;
  throw new ChopChopError('STORAGE', message);
}

/** A save breaks the link, so this is said once. It is no error, since the other name is often a backup. */
function warnOfHardLink(what: string): void {
  const message = `${what} has another hard link, which is now an old copy. Never send with that one; to share the file, use a symbolic link.`;
  process.emitWarning(message, 'ChopChopWarning');
}

/** Locks the file, and hands it to `use`, who releases it unless it throws. */
export async function takeFile<T>(
  given: string,
  what: string,
  elsewhere: string | undefined,
  use: (file: OwnFile) => Promise<T>,
): Promise<T> {
  const failure = (cause: unknown): ChopChopError => storageError(what, cause, { elsewhere });
  let lock: Pick<Lock, 'release'> | undefined;
  try {
    const stats = isThere(given, what) ? statSync(given) : undefined;
    if (stats && !stats.isFile()) {
      const message = `${what} is not a plain file, so it cannot be saved to. Name one that is. ${elsewhere ?? ''}`;
      throw new ChopChopError('STORAGE', message.trimEnd());
    }
    if (!stats) mkdirSync(dirname(given), { recursive: true, mode: 0o700 });
    // A link and its target must share one lock. The file itself cannot carry it, since each save replaces it.
    const path = stats ? realpathSync(given) : given;
    lock = lockOneOfMany(`${path}.lock`, what);
    dropUnfinished(path);
    const isReadOnly = stats && !(stats.mode & ANY_WRITE_PERMISSION);
    let hasHardLink = stats && stats.nlink > 1;
    return await use({
      bytes: isThere(path, what) ? readFileSync(path) : undefined,
      async replace(text) {
        await replaceFile(path, text, { mode: isReadOnly ? 0o400 : 0o600 }).catch((error) =>
          Promise.reject(failure(error)),
        );
        if (hasHardLink) warnOfHardLink(what);
        hasHardLink = false;
      },
      release: lock.release,
    });
  } catch (error) {
    lock?.release();
    throw failure(error);
  }
}
