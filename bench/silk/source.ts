import { lstatSync, readdirSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import { badInput } from '../../nodes/text.js';
import { hash, HASH_BYTES } from '../../protocol/bytes.js';
import { asError, ChopChopError } from '../../protocol/errors.js';
import { unhurried } from '../unhurried.js';
import { Layout, type Manifest, manifestFormat, MOST, PARTIAL_FOLDER, PERMISSIONS } from './manifest.js';
import { percentage, type SilkOptions } from './messages.js';

const stampOf = (stats?: Stats): string => `${stats?.ino} ${stats?.size} ${stats?.mtimeMs}`;

/** The sender's folder, as it was when it was hashed. */
export class Source {
  private constructor(
    private readonly folder: string,
    readonly layout: Layout,
    private readonly stamps: readonly string[],
  ) {}

  /** Lists and hashes the folder, and returns its encoded manifest too. */
  static async open(folder: string, options: SilkOptions): Promise<[Source, Buffer]> {
    try {
      const source = await Source.list(folder, options.signal);
      return [source, await source.hashAll(options)];
    } catch (cause) {
      if (!(cause as NodeJS.ErrnoException).syscall) throw cause;
      throw badInput(`Cannot read the folder ${folder} (${asError(cause).message}).`);
    }
  }

  /** Throws rather than give other bytes than were hashed. */
  read(chunk: number): Buffer {
    return this.layout.readIntact(chunk, this.locate) ?? this.refuseChunk(chunk);
  }

  /** Throws if a file was changed or removed since the folder was listed. */
  async demandUnchanged(): Promise<void> {
    for await (const file of unhurried(this.stamps.keys())) if (this.hasChanged(file)) this.refuse(file);
  }

  private static async list(folder: string, signal?: AbortSignal): Promise<Source> {
    const [folders, files, stamps]: [Manifest['folders'], Manifest['files'], string[]] = [[], [], []];
    const namesIn = (path: string): string[] => readdirSync(join(folder, path)).sort();
    const paths = namesIn('.');
    if (paths.includes(PARTIAL_FOLDER))
      throw badInput(`${folder} is still being received. Wait for that, or remove its ${PARTIAL_FOLDER}.`);
    for await (const path of unhurried(paths, signal)) {
      // Node reads a byte that is not UTF-8 as this character, and then cannot find the file.
      if (path.includes('\ufffd') && !lstatSync(join(folder, path), { throwIfNoEntry: false }))
        throw badInput(`The name of ${join(folder, path)} is not UTF-8. Rename it.`);
      const stats = lstatSync(join(folder, path));
      const entry = { path, mode: stats.mode & PERMISSIONS };
      if (stats.isFile()) {
        files.push({ ...entry, size: stats.size });
        stamps.push(stampOf(stats));
      } else if (stats.isDirectory()) {
        folders.push(entry);
        for (const name of namesIn(path)) paths.push(`${path}/${name}`);
      } else {
        throw badInput(
          `${join(folder, path)} is a link or a special file. silk sends only files and folders.`,
        );
      }
      if (paths.length > MOST.entries)
        throw badInput(`${folder} holds over ${MOST.entries} files and folders. Send it in parts.`);
    }
    const { chunks } = new Layout({ folders, files, hashes: Buffer.of() });
    if (chunks > MOST.chunks) throw badInput(`${folder} holds over 4 TiB. Send it in parts.`);
    return new Source(
      folder,
      new Layout({ folders, files, hashes: Buffer.alloc(chunks * HASH_BYTES) }),
      stamps,
    );
  }

  private async hashAll(options: SilkOptions): Promise<Buffer> {
    const [{ layout }, show] = [this, percentage('Hashing', options)];
    for await (const chunk of unhurried(Array(layout.chunks).keys(), options.signal)) {
      const bytes = layout.read(chunk, this.locate) ?? this.refuseChunk(chunk);
      layout.manifest.hashes.set(hash(bytes), chunk * HASH_BYTES);
      show((chunk + 1) / layout.chunks);
    }
    await this.demandUnchanged();
    const encoded = manifestFormat.encode(layout.manifest);
    if (encoded.length <= MOST.manifestBytes) return encoded;
    throw badInput(`The names in ${this.folder} are too long in all. Send it in parts.`);
  }

  private readonly locate = (file: number): string =>
    join(this.folder, this.layout.manifest.files[file].path);

  private hasChanged(file: number): boolean {
    return stampOf(lstatSync(this.locate(file), { throwIfNoEntry: false })) !== this.stamps[file];
  }

  private refuseChunk(chunk: number): never {
    const files = Array.from(this.layout.pieces(chunk), ({ file }) => file);
    this.refuse(files.find((file) => this.hasChanged(file)) ?? files[0]);
  }

  private refuse(file: number): never {
    throw new ChopChopError(
      'STORAGE',
      `${this.locate(file)} changed while it was being sent. Send again: the receivers keep what still fits.`,
    );
  }
}
