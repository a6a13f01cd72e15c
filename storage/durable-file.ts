import { open, rename } from 'node:fs/promises';
import { dirname } from 'node:path';

async function synced(path: string, flags: string, contents?: string | Buffer): Promise<void> {
  const file = await open(path, flags, 0o600);
  try {
    if (contents !== undefined) await file.writeFile(contents);
    await file.sync();
  } finally {
    await file.close();
  }
}

export async function syncFolder(folder: string): Promise<void> {
  // Windows cannot open a folder.
  if (process.platform !== 'win32') await synced(folder, 'r');
}

/** After a power cut the file is whole, old or new. Only its owner can read it. The caller holds a lock. */
export async function replaceFile(path: string, contents: string | Buffer): Promise<void> {
  await synced(`${path}.new`, 'w', contents);
  await rename(`${path}.new`, path);
  await syncFolder(dirname(path));
}
