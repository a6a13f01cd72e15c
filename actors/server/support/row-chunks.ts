/** Between a table of clients' rows and the chunks of a checkpoint, on the workers. */
import { totalBytes } from '../../../protocol/bytes.js';
import type { Task } from '../../runtime/task.js';
import type { Chunk } from '../../verifier/chores.js';
import type { Crew } from '../../verifier/crew.js';
import type { ChunksView } from '../state/chunks.js';
import { CHUNK_ROWS } from './manifest.js';

/** A few milliseconds of a worker, so that checks are not kept waiting. */
const CHUNKS_PER_JOB = 8;

export interface RowTable {
  /** Views of the memory that a chunk of these rows is made of. */
  parts(first: number, count: number): Buffer[];
}

/** As many items at a time as keep every worker busy. */
export function* wavesOf<T>(crew: Crew, items: Iterable<T>): Generator<T[]> {
  let wave: T[] = [];
  for (const item of items) {
    if (wave.push(item) < CHUNKS_PER_JOB * crew.size) continue;
    yield wave;
    wave = [];
  }
  if (wave.length > 0) yield wave;
}

/** The parts of each chunk of a table, from chunk `firstChunk` on. */
export function* chunkParts(table: RowTable, clients: number, firstChunk = 0): Generator<Buffer[]> {
  for (let first = firstChunk * CHUNK_ROWS; first < clients; first += CHUNK_ROWS)
    yield table.parts(first, Math.min(CHUNK_ROWS, clients - first));
}

export function makeChunks(crew: Crew, wave: readonly Buffer[][]): Task<Chunk[]> {
  return crew.map('chunk', wave, totalBytes(wave.flat()));
}

export function* copyRows(crew: Crew, table: RowTable, clients: number): Task<Chunk[]> {
  const chunks: Chunk[] = [];
  for (const wave of wavesOf(crew, chunkParts(table, clients)))
    chunks.push(...(yield* makeChunks(crew, wave)));
  return chunks;
}

/** Leaves out the chunks that lie within the first `heldRows`. */
export function* restoreRows(
  { crew, chunks, clients }: { crew: Crew; chunks: Pick<ChunksView, 'load'>; clients: number },
  table: RowTable,
  digests: readonly Buffer[],
  heldRows = 0,
): Task {
  const firstChunk = Math.floor(heldRows / CHUNK_ROWS);
  const allParts = chunkParts(table, clients, firstChunk);
  for (const wave of wavesOf(crew, digests.slice(firstChunk))) {
    const loaded = yield* chunks.load(wave);
    const items = loaded.map((bytes) => ({ bytes, parts: allParts.next().value as Buffer[] }));
    yield* crew.map('place', items, totalBytes(loaded));
  }
}
