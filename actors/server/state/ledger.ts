import type { Observable } from 'rxjs';
import { Subject } from 'rxjs';
import { unsealBatch } from '../../../protocol/batch.js';
import { asBuffer, EMPTY, HASH_BYTES, hex } from '../../../protocol/bytes.js';
import { batchOfColumns, type DeliveredBatch } from '../../../protocol/delivered-batch.js';
import { invariant } from '../../../protocol/errors.js';
import type { Terms } from '../../../protocol/membership.js';
import { extendLog } from '../support/log-digest.js';
import { type Outcomes, outcomesFormat } from '../../../protocol/outcomes.js';
import { publicKeyOf, signUpsFormat } from '../../../protocol/sign-up.js';
import type { Witness } from '../../../protocol/witness.js';
import { finishTask, type Task } from '../../runtime/task.js';
import type { Chunk } from '../../verifier/chores.js';
import type { Crew } from '../../verifier/crew.js';
import { inPlace } from '../../verifier/crew.js';
import { Answers } from '../support/answers.js';
import type { Application, Clients } from '../support/application.js';
import {
  addRepeatedResults,
  cellsOf,
  cellsOfCodes,
  freshResults,
  withPostponed,
} from '../support/batch-outcomes.js';
import { CHUNK_BYTES, type Manifest } from '../support/manifest.js';
import { copyRows, restoreRows, type RowTable } from '../support/row-chunks.js';
import { siftBatches, type Sifted } from '../support/sifting.js';
import type { ChunksView } from './chunks.js';
import { Deduplication, DEDUPLICATION_ROW_BYTES } from './deduplication.js';
import { Directory, type DirectoryView } from './directory.js';
import type { BatchRecord } from './history.js';
import { LAST_RESULT_ROW_BYTES, LastResults } from './last-results.js';

/** A checkpoint waits for this many times its own size in work, which bounds its share of the cost. */
const WORK_PER_CHECKPOINT_BYTE = 8;
/** What a decision and a batch count for besides their bytes, so that small ones lead to checkpoints too. */
const DECISION_WORK_BYTES = 4 * 1024;
const BATCH_WORK_BYTES = 12 * 1024;

/** The ledger, for those that only read it. */
export interface LedgerView {
  /** The last decision that is fully applied. */
  readonly index: number;
  /** Counts delivered batches of both kinds. */
  readonly position: number;
  /** Counts delivered batches of messages. */
  readonly height: number;
  /** A running hash of the deliveries and their outcomes. */
  readonly digest: Buffer;
  /** Delivered batches that have not expired yet, by digest, in the order of delivery. */
  readonly recent: ReadonlyMap<string, { readonly position: number; readonly expiry: number }>;
  /** The size of the application's snapshot in the last checkpoint. */
  readonly appSnapshotBytes: number;
  /** The state is from a peer's checkpoint, and not on disk yet. */
  readonly isRestoring: boolean;
  /** The terms that follow, once a change has ended the epoch. Nothing is applied after that. */
  readonly closing: Terms | undefined;
  /** The application's version is new in this epoch, and has run nothing yet. */
  readonly isFreshlyMigrated: boolean;
  readonly directory: DirectoryView;
  readonly clients: Clients;
  readonly lastResults: Readonly<Pick<LastResults, 'digest'>>;
  readonly application: Readonly<Pick<Application, 'snapshot' | 'query'>>;
  /** Each new height, while the state is exactly that height's. */
  readonly reached$: Observable<number>;
  /** The digest of each batch as it is delivered, or undefined after a restore. What subscribers write joins that commit. */
  readonly moved$: Observable<Buffer | undefined>;
  hasExpired(expiry: number): boolean;
  /** False for good once the batch is delivered or has expired. */
  awaits(batch: Pick<Witness, 'digest' | 'expiry'>): boolean;
}

/** The ledger as it was at one moment, in the pieces of a checkpoint, however it changes meanwhile. */
export interface LedgerImage {
  readonly head: Pick<
    Manifest,
    'index' | 'position' | 'height' | 'digest' | 'clients' | 'recent' | 'closing'
  >;
  readonly deduplication: Chunk[];
  readonly results: { digest: Buffer; words: Chunk[]; long: Iterable<Buffer> } | undefined;
  readonly snapshot: Buffer;
  /** Its rows never change, so they need no copy. */
  readonly directory: Pick<Directory, 'parts'>;
}

/** A batch of a decision; or, with none, the end of that decision. */
export interface Step {
  readonly index: number;
  readonly batch?: { readonly witness: Witness; readonly bytes: Buffer };
  /** At the end of a decision that ends the epoch. */
  readonly closing?: Terms;
}

/** How an epoch takes over from the one before. */
export interface Opening {
  /** The last decision and the last height of that one. */
  readonly index: number;
  readonly height: number;
  /** If the application's version is another now: restores it from that one's last snapshot. */
  readonly migrate?: (snapshot: Buffer) => void;
}

/** The replicated state: a function of the decisions up to `index`, and so the same on every server. */
export class Ledger implements LedgerView {
  index = 0;
  position = 0;
  height = 0;
  digest: Buffer = Buffer.alloc(HASH_BYTES);
  recent = new Map<string, { position: number; expiry: number }>();
  workBytes = 0;
  appSnapshotBytes = 0;
  isRestoring = false;
  closing: Terms | undefined;
  readonly directory: Directory;
  readonly deduplication = new Deduplication();
  readonly lastResults = new LastResults();
  private readonly reached = new Subject<number>();
  readonly reached$: Observable<number> = this.reached.asObservable();
  private readonly moved = new Subject<Buffer | undefined>();
  readonly moved$: Observable<Buffer | undefined> = this.moved.asObservable();

  constructor(
    readonly application: Application,
    private readonly checkpointBytes: number,
    salt: Buffer,
    private readonly opening?: Opening,
  ) {
    this.directory = new Directory(salt);
  }

  get clients(): Clients {
    const { size, signingKeys, multiKeys } = this.directory;
    return {
      clientCount: size,
      keyOf: (client) =>
        Number.isInteger(client) && client >= 0 && client < size
          ? publicKeyOf({ signingKey: signingKeys.rows(client), multiKey: multiKeys.rows(client) })
          : undefined,
    };
  }

  get isFreshlyMigrated(): boolean {
    return this.opening?.migrate !== undefined && this.height === this.opening.height;
  }

  hasExpired(expiry: number): boolean {
    return this.position >= expiry;
  }

  awaits({ digest, expiry }: Pick<Witness, 'digest' | 'expiry'>): boolean {
    return !this.hasExpired(expiry) && !this.recent.has(hex(digest));
  }

  /** The first of some steps that are sure to be taken just as they are, with no sign-up or checkpoint among them. */
  foresee(steps: readonly Step[]): Step[] {
    const digests = new Set<string>();
    let { workBytes } = this;
    const end = steps.findIndex(({ batch, closing }) => {
      if (closing) return true;
      if (!batch) return (workBytes += DECISION_WORK_BYTES) >= this.workPerCheckpoint(0);
      const { witness, bytes } = batch;
      if (witness.kind === 'signUps' || !this.awaits(witness) || digests.has(hex(witness.digest)))
        return true;
      workBytes += BATCH_WORK_BYTES + bytes.length;
      return this.position + digests.add(hex(witness.digest)).size > witness.expiry;
    });
    return steps.slice(0, end < 0 ? steps.length : end);
  }

  /**
   * Step 15, for a batch that `awaits` accepts. A correct server has witnessed it, so it is well formed.
   * A batch of messages is sifted here, unless `siftBatches` has done it ahead.
   */
  deliver(witness: Witness, bytes: Buffer, sifted?: Sifted): { record: BatchRecord; batch?: DeliveredBatch } {
    const body = unsealBatch(bytes)?.body;
    invariant(body && this.awaits(witness), 'a batch is delivered once, before it expires');
    const { batch, ...outcome } =
      witness.kind === 'signUps'
        ? this.rank(body)
        : this.deliverMessages(witness, sifted ?? finishTask(siftBatches(this, [bytes], inPlace))[0]);
    this.position++;
    this.workBytes += BATCH_WORK_BYTES + bytes.length;
    this.recent.set(hex(witness.digest), { position: this.position, expiry: witness.expiry });
    for (const [digest, { expiry }] of this.recent) {
      if (!this.hasExpired(expiry)) break;
      this.recent.delete(digest);
    }
    this.moved.next(witness.digest);
    if (batch) this.reached.next(this.height);
    const { kind, digest, root } = witness;
    const place = { index: this.index + 1, position: this.position, height: this.height };
    return {
      record: { kind, digest, root, ...place, ...outcome, log: this.digest, size: bytes.length },
      batch,
    };
  }

  /** With `closing` the epoch ends, which makes a checkpoint due. */
  endDecision(closing?: Terms): void {
    invariant(!this.closing, 'nothing is applied after the end of an epoch');
    this.index++;
    this.closing = closing;
    this.workBytes += closing ? Infinity : DECISION_WORK_BYTES;
  }

  get isCheckpointDue(): boolean {
    const { digest, longBytes } = this.lastResults;
    const resultBytes = (digest ? this.directory.size * LAST_RESULT_ROW_BYTES : 0) + longBytes;
    return this.workBytes >= this.workPerCheckpoint(resultBytes);
  }

  /** Begins a checkpoint by copying the rows that change. Nothing may be delivered until this ends. */
  *capture(crew: Crew = inPlace): Task<LedgerImage> {
    const { index, position, height, digest, directory, deduplication, lastResults } = this;
    const snapshot = asBuffer(this.application.snapshot());
    const recent = Array.from(this.recent, ([key, entry]) => ({ digest: Buffer.from(key, 'hex'), ...entry }));
    this.workBytes = 0;
    this.appSnapshotBytes = snapshot.length;
    const copy = (table: RowTable): Task<Chunk[]> => copyRows(crew, table, directory.size);
    return {
      head: { index, position, height, digest, clients: directory.size, recent, closing: this.closing },
      deduplication: yield* copy(deduplication),
      results: lastResults.digest && {
        digest: lastResults.digest,
        words: yield* copy(lastResults.words),
        long: lastResults.longChunks(CHUNK_BYTES),
      },
      snapshot,
      directory,
    };
  }

  /** Takes on the state of a checkpoint. Until its last step only the tables change, and nothing may be delivered. */
  *restore(manifest: Manifest, chunks: Pick<ChunksView, 'required' | 'load'>, crew: Crew = inPlace): Task {
    const { index, position, height, digest, clients } = manifest;
    const { directory, deduplication, lastResults } = this;
    directory.reserve(clients);
    deduplication.reserve(clients);
    lastResults.restore(manifest, chunks);
    const source = { crew, chunks, clients };
    yield* restoreRows(source, directory, manifest.directory, directory.size);
    yield* restoreRows(source, deduplication, manifest.deduplication);
    yield* restoreRows(source, lastResults.words, manifest.results?.words ?? []);
    const snapshot = Buffer.concat(manifest.application.map((chunk) => chunks.required(chunk)));
    directory.size = clients;
    const opening = index === this.opening?.index ? this.opening : undefined;
    if (opening?.migrate) opening.migrate(snapshot);
    else this.application.restore(snapshot);
    this.closing = opening ? undefined : manifest.closing;
    [this.index, this.position, this.height, this.digest] = [index, position, height, digest];
    [this.workBytes, this.appSnapshotBytes] = [0, snapshot.length];
    this.recent = new Map(manifest.recent.map(({ digest, ...entry }) => [hex(digest), entry]));
    this.moved.next(undefined);
  }

  /** The directory is left out: its rows never change, so a checkpoint writes only the new ones. */
  private workPerCheckpoint(resultBytes: number): number {
    const stateBytes = this.directory.size * DEDUPLICATION_ROW_BYTES + resultBytes + this.appSnapshotBytes;
    return Math.max(this.checkpointBytes, WORK_PER_CHECKPOINT_BYTE * stateBytes);
  }

  private deliverMessages(
    witness: Witness,
    sifted: Sifted,
  ): { skipped: Buffer; outcome: Buffer; batch?: DeliveredBatch } {
    const { skipped, refused, entries, columns } = sifted;
    this.height++;
    const batch = batchOfColumns(this.height, columns.clients, columns.offsets, columns.bytes);
    const answers = new Answers(batch);
    const context = { ...this.clients, answer: answers.answer, codes: answers.codes };
    this.application.apply(batch, this.directory.size, context);
    const { lastResults } = this;
    const outcome = witness.kind === 'messages' ? this.conclude(sifted, batch, answers) : undefined;
    this.digest = extendLog(this.digest, witness.digest, skipped, outcome);
    if (lastResults.digest && outcome) lastResults.digest = this.digest;
    else if (lastResults.digest) lastResults.set(entries.ids, skipped, []);
    return { skipped, outcome: outcome ?? refused, batch };
  }

  /** Keeps the results for repeats, and encodes what became of each entry. */
  private conclude(sifted: Sifted, batch: DeliveredBatch, answers: Answers): Buffer {
    const [{ lastResults }, { entries, skipped }, { ids }] = [this, sifted, sifted.entries];
    if (!lastResults.digest && answers.areGiven) {
      lastResults.digest = Buffer.alloc(HASH_BYTES);
      lastResults.words.reserve(this.directory.size);
    }
    let postponed = new Set<number>();
    let cells: Omit<Outcomes, 'runs'>;
    // The usual large batch: one message an entry, and one byte a message. It takes a third of the time.
    if (answers.column && skipped.length === 0 && batch.count === ids.length) {
      lastResults.setCodes(ids, answers.column);
      cells = cellsOfCodes(answers.column);
    } else {
      const results = freshResults(entries, skipped, batch, answers);
      if (lastResults.digest) {
        lastResults.set(ids, skipped, results);
        postponed = addRepeatedResults(results, ids, sifted, lastResults, this.height);
      }
      cells = cellsOf(results, ids.length);
    }
    const runs = withPostponed(sifted.runs, postponed);
    return outcomesFormat.encode({ runs, ...cells });
  }

  private rank(body: Buffer): { skipped: Buffer; outcome: Buffer; batch?: DeliveredBatch } {
    const signUps = signUpsFormat.decode(body);
    invariant(signUps, 'a witnessed batch of sign-ups is well formed');
    const ids = Uint32Array.from(signUps, (keys) => this.directory.rank(keys));
    this.deduplication.reserve(this.directory.size);
    if (this.lastResults.digest) this.lastResults.words.reserve(this.directory.size);
    return { skipped: EMPTY, outcome: asBuffer(ids) };
  }
}
