import {
  chmodSync,
  closeSync,
  constants,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  rmSync,
  type Stats,
  truncateSync,
} from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import { hash, hex } from '../../protocol/bytes.js';
import { ChopChopError } from '../../protocol/errors.js';
import { type Lock, lockFile } from '../../storage/lock.js';
import { unhurried } from '../unhurried.js';
import { type Layout, PARTIAL_FOLDER, PERMISSIONS } from './manifest.js';

const LOCK_FILE = 'lock';
/** What a folder needs while it is filled. */
const OWNER_ALL = 0o700;

/** Undefined if nothing is there. A link is never followed, since it could lead out of the folder. */
function expect(kind: 'file' | 'folder', path: string): Stats | undefined {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats || (kind === 'file' ? stats.isFile() : stats.isDirectory())) return stats;
  const found = stats.isSymbolicLink() ? 'a symbolic link' : stats.isDirectory() ? 'a folder' : 'a file';
  throw new ChopChopError('STORAGE', `${path} is to be a ${kind}, but ${found} is there. Move it away.`);
}

/**
 * A receiver's folder. Only files in its partial folder are written, and they take their places once all are whole.
 * It keeps no record of progress: what it holds is what has the right hash.
 */
export class Target {
  /** 1 for each chunk that is here. */
  readonly held: Uint8Array;
  missing: number;
  private readonly partial: string;
  private readonly partialNames: readonly string[];
  /** The files that are in the partial folder. */
  private readonly staged = new Set<number>();
  private lock: Lock | undefined;

  constructor(
    private readonly folder: string,
    readonly layout: Layout,
    private readonly signal: AbortSignal,
  ) {
    this.held = new Uint8Array((this.missing = layout.chunks));
    this.partial = join(folder, PARTIAL_FOLDER);
    this.partialNames = layout.manifest.files.map(({ path }) => hex(hash(Buffer.from(path))));
  }

  /** Finds what is here already, and makes room for the rest. */
  async open(): Promise<void> {
    const { layout, held, signal } = this;
    await this.checkPlaces();
    await this.adoptPartialFiles();
    for await (const chunk of unhurried(held.keys(), signal))
      if (layout.readIntact(chunk, this.locate)) this.hold(chunk);
    for await (const [file, { size, mode }] of unhurried(layout.manifest.files.entries(), signal)) {
      const [chunks, path] = [held.subarray(...layout.chunksOf(file)), this.partialPath(file)];
      if (!this.staged.has(file)) {
        const old = expect('file', this.finalPath(file));
        if (old?.size === size && (old.mode & PERMISSIONS) === mode && !chunks.includes(0)) continue;
        const { COPYFILE_EXCL, COPYFILE_FICLONE } = constants;
        if (old && chunks.includes(1))
          await copyFile(this.finalPath(file), path, COPYFILE_EXCL | COPYFILE_FICLONE);
        else closeSync(openSync(path, 'wx'));
        this.staged.add(file);
      }
      chmodSync(path, 0o600);
      truncateSync(path, size);
    }
  }

  /** Throws rather than pass on a chunk that has been damaged since it came. */
  read(chunk: number): Buffer {
    const bytes = this.layout.readIntact(chunk, this.locate);
    if (bytes) return bytes;
    throw new ChopChopError(
      'STORAGE',
      `A file in ${this.folder} has changed since it came. Receive again to mend it.`,
    );
  }

  /** Takes a missing chunk whose hash has been checked. */
  write(chunk: number, bytes: Buffer): void {
    this.layout.write(chunk, bytes, (file) => this.partialPath(file));
    this.hold(chunk);
  }

  /** Once no chunk is missing: puts everything in its place. */
  async finish(): Promise<void> {
    const { folders, files } = this.layout.manifest;
    await this.checkPlaces();
    for await (const { path, mode } of unhurried(folders, this.signal))
      this.makeFolder(path, mode | OWNER_ALL);
    for await (const file of unhurried(this.staged, this.signal)) {
      chmodSync(this.partialPath(file), files[file].mode);
      renameSync(this.partialPath(file), this.finalPath(file));
      this.staged.delete(file);
    }
    for await (const { path, mode } of unhurried(folders.toReversed(), this.signal))
      this.makeFolder(path, mode);
    rmSync(this.partial, { recursive: true });
  }

  close(): void {
    this.lock?.release();
  }

  /** Whatever the umask. A folder that is right already may be another user's. */
  private makeFolder(path: string, mode: number): void {
    const folder = join(this.folder, path);
    mkdirSync(folder, { recursive: true, mode });
    if ((lstatSync(folder).mode & PERMISSIONS) !== mode) chmodSync(folder, mode);
  }

  private hold(chunk: number): void {
    this.held[chunk] = 1;
    this.missing--;
  }

  /** Parents come first, so no path is looked at through a link. */
  private async checkPlaces(): Promise<void> {
    const { folders, files } = this.layout.manifest;
    for await (const { path } of unhurried(folders, this.signal)) expect('folder', join(this.folder, path));
    for await (const { path } of unhurried(files, this.signal)) expect('file', join(this.folder, path));
  }

  private async adoptPartialFiles(): Promise<void> {
    if (!expect('folder', this.partial)) mkdirSync(this.partial, { mode: OWNER_ALL });
    expect('file', join(this.partial, LOCK_FILE));
    this.lock = lockFile(join(this.partial, LOCK_FILE), `The folder ${this.folder}`);
    const files = new Map(this.partialNames.map((name, file) => [name, file]));
    for await (const name of unhurried(readdirSync(this.partial), this.signal)) {
      const stats = lstatSync(join(this.partial, name));
      // A file with a second name may have that one outside the folder.
      if (files.has(name) && stats.isFile() && stats.nlink === 1) this.staged.add(files.get(name)!);
      else if (name !== LOCK_FILE) rmSync(join(this.partial, name), { recursive: true });
    }
  }

  private readonly locate = (file: number): string =>
    this.staged.has(file) ? this.partialPath(file) : this.finalPath(file);

  private partialPath(file: number): string {
    return join(this.partial, this.partialNames[file]);
  }

  private finalPath(file: number): string {
    return join(this.folder, this.layout.manifest.files[file].path);
  }
}
