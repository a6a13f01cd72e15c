/** From an error of the file system, or of LMDB, to its cause and its remedy. */
import { statfsSync } from 'node:fs';
import { constants } from 'node:os';
import { asError, ChopChopError } from '../protocol/errors.js';

/** A write that fills a disk may leave a few blocks that it could not use. */
const NEARLY_FULL_BYTES = 256 * 1024;

export interface Place {
  /** A path on the disk, whose free space is looked at if the error itself does not say. */
  readonly path?: string;
  /** What to do instead, if the place cannot be written. */
  readonly elsewhere?: string;
}

/** Such as `ENOSPC`. LMDB gives the number. */
export function systemCodeOf(thrown: unknown): string | undefined {
  const { code } = asError(thrown) as { code?: unknown };
  return Object.entries(constants.errno).find(([name, number]) => code === name || code === number)?.[0];
}

function isFull(path: string | undefined): boolean {
  try {
    const { blocks, bavail, bsize } = statfsSync(path!);
    return blocks > 0 && bavail * bsize < NEARLY_FULL_BYTES;
  } catch {
    return false;
  }
}

function remedyFor(code: string | undefined, { elsewhere = 'Name another place.' }: Place): string {
  switch (code) {
    case 'ENOSPC':
      return 'The disk is full: free some space and start again.';
    case 'EDQUOT':
      return 'The disk is full for this user: free some space or raise the quota, and start again.';
    case 'EFBIG':
      return 'A file is as full as it may be: raise the limit on file size (ulimit -f).';
    case 'EROFS':
      return `It is on a read-only file system. ${elsewhere}`;
    case 'EACCES':
    case 'EPERM':
      return `This user lacks a permission: check the owner and the mode. ${elsewhere}`;
    case 'EBUSY':
      return `It is mounted as a single file, which cannot be replaced: mount its folder instead. ${elsewhere}`;
    case 'EMFILE':
    case 'ENFILE':
      return 'Too many files are open: raise the limit (ulimit -n).';
    case 'ENOMEM':
      return 'Memory or address space ran out: raise the limit on address space (ulimit -v), or free some memory.';
    case 'EISDIR':
      return 'A folder is where a file should be. Check the path.';
    case 'ENOTDIR':
      return 'A file is where a folder should be. Check the path.';
    case 'EEXIST':
      return 'Something else is there already, and is never overwritten. Check the path.';
    case 'ENOENT':
      return 'Part of the path is missing. If it is a link or a mount, check what it leads to.';
    default:
      return 'Check the disk, its free space and the permissions.';
  }
}

/** Turns an error of the file system into one that names the place, the cause and the remedy. */
export function storageError(what: string, thrown: unknown, place: Place = {}): ChopChopError {
  if (thrown instanceof ChopChopError) return thrown;
  const [given, [message]] = [systemCodeOf(thrown), asError(thrown).message.split('\n')];
  // A write that a full disk cuts short has no error of its own, so LMDB calls it one of input or output.
  const isCutShort = /No space left/.test(message) || (given === 'EIO' && isFull(place.path));
  const [code, detail] = isCutShort ? ['ENOSPC', 'no space left'] : [given, message];
  return new ChopChopError('STORAGE', `${what} cannot be used (${detail}). ${remedyFor(code, place)}`, {
    cause: thrown,
  });
}
