import { closeSync, constants, openSync } from 'node:fs';
import { tryLock } from 'fs-native-extensions';
import { asError, ChopChopError } from '../protocol/errors.js';

export interface Lock {
  readonly descriptor: number;
  release(): void;
}

/** The system drops the lock when its process dies, so a crash leaves nothing to clean up. */
export function lockFile(path: string, what: string): Lock {
  const descriptor = openSync(path, constants.O_RDWR | constants.O_CREAT, 0o600);
  if (tryLock(descriptor)) return { descriptor, release: () => closeSync(descriptor) };
  closeSync(descriptor);
  throw new ChopChopError('IN_USE', `${what} is in use by another process. Stop that one first.`);
}

/** Turns an error of the file system into one that names the place, the cause and the remedy. */
export function storageError(what: string, thrown: unknown): ChopChopError {
  if (thrown instanceof ChopChopError) return thrown;
  const { message } = asError(thrown);
  const isFull = /ENOSPC|EFBIG|EDQUOT|No space left|too large|quota|MDB_MAP_FULL/i.test(message);
  const remedy = isFull
    ? 'The disk is full: free some space and start again.'
    : 'Check the disk, its free space and the permissions.';
  return new ChopChopError('STORAGE', `${what} cannot be used (${message.split('\n')[0]}). ${remedy}`, {
    cause: thrown,
  });
}
