import { createCipheriv } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { hash, hex } from '../../protocol/bytes.js';
import { scratchFolder } from './cli.js';

/** Many seeded bytes, quickly. */
export const noise = (length, seed = '') =>
  createCipheriv('aes-256-ctr', hash(Buffer.from(seed)), Buffer.alloc(16)).update(Buffer.alloc(length));

/** A new folder with these files. A path that ends in a slash is a folder. */
export function folderOf(contents, folder = scratchFolder()) {
  for (const [path, content] of Object.entries(contents)) {
    mkdirSync(join(folder, dirname(`${path}.`)), { recursive: true });
    if (!path.endsWith('/')) writeFileSync(join(folder, path), content);
  }
  return folder;
}

/** Every path in a folder, with its mode, and its hash if it is a file. */
export function describeFolder(folder) {
  return Object.fromEntries(
    readdirSync(folder, { recursive: true }).map((path) => {
      const stats = lstatSync(join(folder, path));
      return [
        path,
        `${stats.mode.toString(8)} ${stats.isFile() ? hex(hash(readFileSync(join(folder, path)))) : ''}`,
      ];
    }),
  );
}
