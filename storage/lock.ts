import { randomUUID } from 'node:crypto';
import { closeSync, constants, openSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { tryLock } from 'fs-native-extensions';
import { ChopChopError } from '../protocol/errors.js';
import { systemCalls } from '../protocol/kernel.js';

export interface Lock {
  readonly descriptor: number;
  release(): void;
}

/** The system drops the lock when its process dies, so a crash leaves nothing to clean up. */
export function lockFile(path: string, what: string): Lock {
  const descriptor = openSync(path, constants.O_RDWR | constants.O_CREAT, 0o600);
  try {
    if (tryLock(descriptor)) return { descriptor, release: () => closeSync(descriptor) };
    throw new ChopChopError('IN_USE', `${what} is in use by another process. Stop that one first.`);
  } catch (error) {
    closeSync(descriptor);
    throw error;
  }
}

/** Beyond so many, locks give their descriptors back. */
const LOCKS_WITH_DESCRIPTORS = 64;
let heldLocks = 0;

interface MappingCalls {
  mapFile(descriptor: number): object | undefined;
  unmapFile(mapping: object): void;
}

/** By device: whether a mapping keeps a lock there. */
const keepsLocks = new Map<number, boolean>();

function mapped(lock: Lock, calls: MappingCalls): Pick<Lock, 'release'> {
  const mapping = calls.mapFile(lock.descriptor);
  if (!mapping) return lock;
  lock.release();
  return { release: () => calls.unmapFile(mapping) };
}

/** Tries it on a file that nobody else wants. */
function doesMappingKeepLock(probe: string, calls: MappingCalls): boolean {
  const lock = mapped(lockFile(probe, probe), calls);
  try {
    lockFile(probe, probe).release();
    return false;
  } catch (error) {
    return error instanceof ChopChopError;
  } finally {
    lock.release();
    rmSync(probe, { force: true });
  }
}

function lockWithoutDescriptor(path: string, what: string): Pick<Lock, 'release'> {
  const calls = systemCalls<MappingCalls>('mapFile');
  if (!calls) return lockFile(path, what);
  const { dev } = statSync(dirname(path));
  if (!keepsLocks.has(dev)) keepsLocks.set(dev, doesMappingKeepLock(`${path}.${randomUUID()}`, calls));
  const lock = lockFile(path, what);
  return keepsLocks.get(dev) ? mapped(lock, calls) : lock;
}

/** `lockFile` for a process that may hold more locks than it has descriptors. Release it once. */
export function lockOneOfMany(path: string, what: string): Pick<Lock, 'release'> {
  const lock = heldLocks < LOCKS_WITH_DESCRIPTORS ? lockFile(path, what) : lockWithoutDescriptor(path, what);
  heldLocks++;
  return {
    release() {
      heldLocks--;
      lock.release();
    },
  };
}
