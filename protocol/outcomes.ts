import { bitmapBytes, EMPTY, hash, HASH_BYTES, lowerBound, setBit } from './bytes.js';
import { array, bytes, codec, type Infer, oneOf, record, uint } from './codec.js';
import { certificateShape } from './committee.js';
import { LIMITS } from './limits.js';
import { MerkleTree, rootFromProof, treeDepth } from './merkle.js';
import { paddedRootFromPath, PaddedTree } from './padded-tree.js';
import { HASHED, hasResult, PACKED_RESULT_BYTES } from './results.js';

/** What became of each entry of a batch, in a form that servers commit to once and a broker splits. */

/** A repeat was delivered by an earlier batch. A postponed one is a repeat whose results found no room. */
const FATES = ['delivered', 'repeat', 'refused', 'postponed'] as const;
export type Fate = (typeof FATES)[number];

/** Neighbours with one fate, and one sequence number under which they were delivered. Most batches are one run. */
const runFields = { end: uint(LIMITS.batchEntries), fate: oneOf(...FATES), sequence: uint() };
const runShape = record(runFields);
export type Run = Infer<typeof runShape>;

export const outcomesFormat = codec(
  record({
    runs: array(runShape, LIMITS.batchEntries),
    /** 0 if no entry has results. */
    cellBytes: uint(HASH_BYTES),
    cells: bytes(HASH_BYTES * LIMITS.batchEntries),
    /** The results of the hashed cells, in their order. */
    long: array(bytes(PACKED_RESULT_BYTES), LIMITS.batchEntries),
  }),
);
export type Outcomes = Infer<typeof outcomesFormat>;

const pathShape = bytes(treeDepth(LIMITS.batchEntries) * HASH_BYTES);
export const placeFields = {
  count: uint(LIMITS.batchEntries),
  index: uint(LIMITS.batchEntries - 1),
  path: pathShape,
};

/** With the entry and the height, this leads to the statement that the certificate signs. */
export const outcomeProofShape = record({
  ...placeFields,
  run: record({ start: uint(LIMITS.batchEntries), ...runFields }),
  runPlace: record(placeFields),
  cellBytes: uint(HASH_BYTES),
  /** The leaf that holds the entry's cell, and its path. Empty if there are no cells. */
  cellPath: bytes(HASH_BYTES + treeDepth(LIMITS.batchEntries) * HASH_BYTES),
  certificate: certificateShape,
});
export type OutcomeProof = Infer<typeof outcomeProofShape>;

function writeRunLeaf(leaves: Buffer, at: number, start: number, { end, fate, sequence }: Run): Buffer {
  leaves.writeUInt32LE(start, at);
  leaves.writeUInt32LE(end, at + 4);
  leaves.writeUInt8(FATES.indexOf(fate), at + 8);
  leaves.writeUIntLE(sequence, at + 9, 6);
  return leaves;
}

/** Longer than what a tree's root hashes, so it cannot pass for a version 1 tree of refusals. */
function commitmentOf(runsRoot: Buffer, cellBytes: number, cellsRoot: Buffer): Buffer {
  return hash(runsRoot, Buffer.of(cellBytes), cellsRoot);
}

/** The packed results of each entry that has any. */
export function resultsByEntry({ cellBytes, cells, long }: Outcomes): (index: number) => Buffer | undefined {
  const longByIndex = new Map<number, Buffer>();
  for (let index = 0; longByIndex.size < long.length && index * cellBytes < cells.length; index++) {
    if (cells[index * cellBytes] === HASHED) longByIndex.set(index, long[longByIndex.size]);
  }
  return (index) => {
    const cell = cells.subarray(index * cellBytes, (index + 1) * cellBytes);
    return hasResult(cell) ? (longByIndex.get(index) ?? cell.subarray(1, cell[0])) : undefined;
  };
}

/** A bit for each entry whose fate passes the test; empty if none does. */
export function bitmapOf(runs: readonly Run[], test: (fate: Fate) => boolean): Buffer {
  if (!runs.some(({ fate }) => test(fate))) return EMPTY;
  const bitmap = Buffer.alloc(bitmapBytes(runs.at(-1)!.end));
  runs.forEach(({ end, fate }, i) => {
    if (test(fate)) for (let index = runs[i - 1]?.end ?? 0; index < end; index++) setBit(bitmap, index);
  });
  return bitmap;
}

/** The bitmap of refused entries, as version 1 clients are shown it. */
export function refusalsOf({ runs }: Pick<Outcomes, 'runs'>): Buffer {
  return bitmapOf(runs, (fate) => fate === 'refused');
}

/** Takes the runs up to `end`, in the last one if that has this fate and number. */
export function extendRuns(runs: Run[], end: number, fate: Fate, sequence: number): void {
  const last = runs.at(-1);
  if (last?.fate === fate && last.sequence === sequence) last.end = end;
  else runs.push({ end, fate, sequence });
}

/** One tree over the runs, and one over the cells. */
export class OutcomeTree {
  readonly commitment: Buffer;
  private readonly ends: Uint32Array;
  private readonly runTree: MerkleTree;
  private readonly cells: PaddedTree;

  constructor(private readonly outcomes: Outcomes) {
    const { runs, cellBytes, cells } = outcomes;
    const leaves = Buffer.alloc(runs.length * HASH_BYTES);
    runs.forEach((run, i) => writeRunLeaf(leaves, i * HASH_BYTES, runs[i - 1]?.end ?? 0, run));
    this.ends = Uint32Array.from(runs, ({ end }) => end);
    this.runTree = new MerkleTree(leaves);
    this.cells = new PaddedTree(cells);
    this.commitment = commitmentOf(this.runTree.root, cellBytes, this.cells.root);
  }

  path(index: number): Pick<OutcomeProof, 'run' | 'runPlace' | 'cellBytes' | 'cellPath'> {
    const { runs, cellBytes } = this.outcomes;
    const place = lowerBound(this.ends, index + 1);
    const { end, fate, sequence } = runs[place];
    return {
      run: { start: place > 0 ? runs[place - 1].end : 0, end, fate, sequence },
      runPlace: { count: runs.length, index: place, path: this.runTree.path(place) },
      cellBytes,
      cellPath: this.cells.path(index * cellBytes),
    };
  }
}

/** The commitment that a proof leads to, and the entry's cell; undefined if it has the wrong shape. */
export function openOutcome(proof: OutcomeProof): { commitment: Buffer; cell: Buffer } | undefined {
  const { count, index, run, runPlace, cellBytes, cellPath } = proof;
  if (index < run.start || index >= run.end) return undefined;
  const runsRoot = rootFromProof(writeRunLeaf(Buffer.alloc(HASH_BYTES), 0, run.start, run), runPlace);
  const cellsRoot = paddedRootFromPath(count * cellBytes, index * cellBytes, cellPath);
  if (!runsRoot || !cellsRoot) return undefined;
  const at = (index * cellBytes) % HASH_BYTES;
  return {
    commitment: commitmentOf(runsRoot, cellBytes, cellsRoot),
    cell: cellPath.subarray(at, at + cellBytes),
  };
}
