import { rmSync } from 'node:fs';
import { open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';

async function synced(path: string, flags: string, contents?: string | Buffer, mode?: number): Promise<void> {
  const file = await open(path, flags, mode);
  try {
    if (contents !== undefined) await file.writeFile(contents);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Thousands of clients may save at once, and each save takes a descriptor. So they stand in this many lines. */
const lines = Array.from({ length: 32 }, () => Promise.resolve());
let saves = 0;

export async function syncFolder(folder: string): Promise<void> {
  // Windows cannot open a folder.
  if (process.platform !== 'win32') await synced(folder, 'r');
}

/** Removes what a crash left of a save, which may be read-only and so block the next. The caller holds a lock. */
export function dropUnfinished(path: string): void {
  rmSync(`${path}.new`, { force: true });
}

/** After a power cut the file is whole, old or new. By default only its owner can read it. The caller holds a lock. */
export function replaceFile(path: string, contents: string | Buffer, { mode = 0o600 } = {}): Promise<void> {
  const line = saves++ % lines.length;
  const replaced = lines[line].then(async () => {
    try {
      await synced(`${path}.new`, 'w', contents, mode);
      await rename(`${path}.new`, path);
    } catch (error) {
      // It may hold a secret, or the last of a disk's space. The first error is the one that explains.
      await rm(`${path}.new`).catch(() => {});
      throw error;
    }
    await syncFolder(dirname(path));
  });
  lines[line] = replaced.catch(() => {});
  return replaced;
}
