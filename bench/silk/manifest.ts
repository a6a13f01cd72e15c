/** What a folder holds. Its files are laid end to end and cut into chunks, so that small ones travel together. */
import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import { sep } from 'node:path';
import { firstWhere, hash, HASH_BYTES } from '../../protocol/bytes.js';
import { array, bytes, codec, type Infer, record, text, uint } from '../../protocol/codec.js';

/** The bounds of one transfer. */
export const MOST = {
  entries: 2 ** 20,
  chunks: 2 ** 20,
  chunkBytes: 2 ** 22,
  manifestBytes: 2 ** 28,
} as const;
/** The folder within a receiver's where files stay until all are whole. */
export const PARTIAL_FOLDER = '.silk-partial';
/** The bits of a mode that travel. */
export const PERMISSIONS = 0o777;
/** Chunks grow with the folder, to keep their number near this. */
const [LEAST_CHUNK_BYTES, USUAL_CHUNKS] = [2 ** 16, 2 ** 12];
/** A file takes at least this much room in its chunk, which bounds how many files a chunk opens. */
const LEAST_FILE_BYTES = 1024;

const entry = { path: text(4096), mode: uint(PERMISSIONS) };
const manifestShape = record({
  /** Each after its parent. */
  folders: array(record(entry), MOST.entries),
  files: array(record({ ...entry, size: uint() }), MOST.entries),
  /** The chunks' hashes, back to back. */
  hashes: bytes(MOST.chunks * HASH_BYTES),
});
/** Paths are relative, with slashes. */
export type Manifest = Infer<typeof manifestShape>;
/** Use `parseManifest` on what another host sent. */
export const manifestFormat = codec(manifestShape);

/** Gives the path at which the file of this index is now. */
type Locate = (file: number) => string;

/** Where each chunk of a manifest lies. */
export class Layout {
  readonly chunks: number;
  readonly chunkBytes: number = LEAST_CHUNK_BYTES;
  readonly totalBytes: number = 0;
  private readonly starts: number[] = [0];

  constructor(readonly manifest: Manifest) {
    let end = 0;
    for (const { size } of manifest.files) {
      this.starts.push((end += Math.max(size, LEAST_FILE_BYTES)));
      this.totalBytes += size;
    }
    while (this.chunkBytes < MOST.chunkBytes && end > USUAL_CHUNKS * this.chunkBytes) this.chunkBytes *= 2;
    this.chunks = Math.ceil(end / this.chunkBytes);
  }

  /** The first chunk that a file lies in, and the one after its last. */
  chunksOf(file: number): [number, number] {
    return [
      Math.floor(this.starts[file] / this.chunkBytes),
      Math.ceil(this.starts[file + 1] / this.chunkBytes),
    ];
  }

  /** Whether these are the bytes of that chunk. */
  matches(chunk: number, bytes: Buffer): boolean {
    return hash(bytes).equals(this.manifest.hashes.subarray(chunk * HASH_BYTES, (chunk + 1) * HASH_BYTES));
  }

  /** Undefined if a file is missing or too short. */
  read(chunk: number, locate: Locate): Buffer | undefined {
    const bytes = Buffer.allocUnsafe(this.chunkBytes);
    try {
      return this.move(chunk, bytes, locate, 'read');
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw error;
    }
  }

  /** Undefined unless the files hold just what the manifest says. */
  readIntact(chunk: number, locate: Locate): Buffer | undefined {
    const bytes = this.read(chunk, locate);
    return bytes && this.matches(chunk, bytes) ? bytes : undefined;
  }

  /** The files must exist. */
  write(chunk: number, bytes: Buffer, locate: Locate): void {
    this.move(chunk, bytes, locate, 'write');
  }

  /** The parts of files that make up a chunk. */
  *pieces(chunk: number): Generator<{ file: number; from: number; to: number }> {
    const [{ files }, { starts }, start] = [this.manifest, this, chunk * this.chunkBytes];
    for (let file = firstWhere(files.length, (i) => starts[i + 1] > start); file < files.length; file++) {
      if (starts[file] >= start + this.chunkBytes) return;
      const from = Math.max(0, start - starts[file]);
      const to = Math.min(files[file].size, start + this.chunkBytes - starts[file]);
      if (from < to) yield { file, from, to };
    }
  }

  private move(chunk: number, bytes: Buffer, locate: Locate, way: 'read' | 'write'): Buffer | undefined {
    const { O_RDONLY, O_WRONLY, O_NOFOLLOW, O_NONBLOCK } = constants;
    const move: (...call: [number, Buffer, number, number, number]) => number =
      way === 'read' ? readSync : writeSync;
    let at = 0;
    for (const { file, from, to } of this.pieces(chunk)) {
      const descriptor = openSync(
        locate(file),
        (way === 'read' ? O_RDONLY : O_WRONLY) | O_NOFOLLOW | O_NONBLOCK,
      );
      try {
        for (let position = from, moved; position < to; position += moved, at += moved) {
          moved = move(descriptor, bytes, at, to - position, position);
          if (moved === 0) return undefined;
        }
      } finally {
        closeSync(descriptor);
      }
    }
    return bytes.subarray(0, at);
  }
}

/** Undefined unless it is well formed, and every path is new and a plain name within a folder listed before. */
export function parseManifest(encoded: Buffer): Layout | undefined {
  const manifest = manifestFormat.decode(encoded);
  if (!manifest) return undefined;
  const [parents, taken] = [new Set(['']), new Set([PARTIAL_FOLDER])];
  for (const [i, { path }] of [...manifest.folders, ...manifest.files].entries()) {
    const parent = path.slice(0, path.lastIndexOf('/') + 1);
    const name = path.slice(parent.length);
    const isPlain = !['', '.', '..'].includes(name) && !name.includes('\0') && !name.includes(sep);
    if (!isPlain || !parents.has(parent) || taken.has(path)) return undefined;
    taken.add(path);
    if (i < manifest.folders.length) parents.add(`${path}/`);
  }
  const layout = new Layout(manifest);
  return layout.chunks * HASH_BYTES === manifest.hashes.length ? layout : undefined;
}
