import type { Observable } from 'rxjs';
import { Subject } from 'rxjs';
import { decodeBatch, type DistilledBatch, unsealBatch } from '../../../protocol/batch.js';
import { asBuffer, EMPTY, HASH_BYTES, hash, hex } from '../../../protocol/bytes.js';
import { type DeliveredBatch, deliveredBatch } from '../../../protocol/delivered-batch.js';
import { invariant } from '../../../protocol/errors.js';
import { type Outcomes, outcomesFormat } from '../../../protocol/outcomes.js';
import { publicKeyOf, signUpsFormat } from '../../../protocol/sign-up.js';
import type { Witness } from '../../../protocol/witness.js';
import { Answers } from '../support/answers.js';
import type { Application, Clients } from '../support/application.js';
import {
  addRepeatedResults,
  cellsOf,
  cellsOfCodes,
  freshResults,
  runsOf,
} from '../support/batch-outcomes.js';
import { Deduplication, DEDUPLICATION_ROW_BYTES, type Filtered } from './deduplication.js';
import { Directory } from './directory.js';
import type { BatchRecord } from './history.js';
import { LAST_RESULT_ROW_BYTES, LastResults } from './last-results.js';

/** A checkpoint waits for this many times its own size in work, which bounds its share of the cost. */
const WORK_PER_CHECKPOINT_BYTE = 8;
/** What a decision and a batch count for besides their bytes, so that small ones lead to checkpoints too. */
const DECISION_WORK_BYTES = 4 * 1024;
const BATCH_WORK_BYTES = 12 * 1024;

/** The replicated state: a function of the decisions up to `index`, and so the same on every server. */
export class Ledger {
  /** The last decision that is fully applied. */
  index = 0;
  /** Counts delivered batches of both kinds. */
  position = 0;
  /** Counts delivered batches of messages. */
  height = 0;
  digest: Buffer = Buffer.alloc(HASH_BYTES);
  /** Delivered batches that have not expired yet, by digest, in the order of delivery. */
  recent = new Map<string, { position: number; expiry: number }>();
  workBytes = 0;
  appSnapshotBytes = 0;
  readonly directory: Directory;
  readonly deduplication = new Deduplication();
  readonly lastResults = new LastResults();
  private readonly reached = new Subject<number>();
  /** Each new height, while the state is exactly that height's. */
  readonly reached$: Observable<number> = this.reached.asObservable();

  constructor(
    readonly application: Application,
    private readonly checkpointBytes: number,
    salt: Buffer,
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

  hasExpired(expiry: number): boolean {
    return this.position >= expiry;
  }

  /** False for good once the batch is delivered or has expired. */
  awaits({ digest, expiry }: Pick<Witness, 'digest' | 'expiry'>): boolean {
    return !this.hasExpired(expiry) && !this.recent.has(hex(digest));
  }

  /** Step 15, for a batch that `awaits` accepts. A correct server has witnessed it, so it is well formed. */
  deliver(witness: Witness, bytes: Buffer): { record: BatchRecord; batch?: DeliveredBatch } {
    const body = unsealBatch(bytes)?.body;
    invariant(body && this.awaits(witness), 'a batch is delivered once, before it expires');
    const { batch, ...outcome } =
      witness.kind === 'signUps' ? this.rank(body) : this.deliverMessages(witness, body);
    this.position++;
    this.workBytes += BATCH_WORK_BYTES + bytes.length;
    this.recent.set(hex(witness.digest), { position: this.position, expiry: witness.expiry });
    for (const [digest, { expiry }] of this.recent) {
      if (!this.hasExpired(expiry)) break;
      this.recent.delete(digest);
    }
    if (batch) this.reached.next(this.height);
    const { kind, digest, root } = witness;
    const place = { index: this.index + 1, position: this.position, height: this.height };
    return {
      record: { kind, digest, root, ...place, ...outcome, log: this.digest, size: bytes.length },
      batch,
    };
  }

  endDecision(): void {
    this.index++;
    this.workBytes += DECISION_WORK_BYTES;
  }

  get isCheckpointDue(): boolean {
    // The directory is left out: its rows never change, so a checkpoint writes only the new ones.
    const { digest, longBytes } = this.lastResults;
    const rowBytes = DEDUPLICATION_ROW_BYTES + (digest ? LAST_RESULT_ROW_BYTES : 0);
    const stateBytes = this.directory.size * rowBytes + longBytes + this.appSnapshotBytes;
    return this.workBytes >= Math.max(this.checkpointBytes, WORK_PER_CHECKPOINT_BYTE * stateBytes);
  }

  private deliverMessages(
    witness: Witness,
    body: Buffer,
  ): { skipped: Buffer; outcome: Buffer; batch?: DeliveredBatch } {
    const distilled = decodeBatch(body);
    invariant(
      distilled && distilled.entries.ids.at(-1)! < this.directory.size,
      'a witnessed batch is well formed',
    );
    const filtered = this.deduplication.filter(distilled);
    const { skipped, refused } = filtered;
    this.height++;
    this.digest = hash(this.digest, witness.digest, skipped);
    const batch = deliveredBatch(this.height, distilled.entries, skipped);
    const answers = new Answers(batch);
    const context = { ...this.clients, answer: answers.answer, codes: answers.codes };
    this.application.apply(batch, this.directory.size, context);
    if (witness.kind === 'messages')
      return { skipped, outcome: this.conclude(distilled, filtered, batch, answers), batch };
    if (this.lastResults.digest) this.lastResults.set(distilled.entries.ids, skipped, []);
    return { skipped, outcome: refused, batch };
  }

  /** Keeps the results for repeats, and encodes what became of each entry. */
  private conclude(
    distilled: DistilledBatch,
    filtered: Filtered,
    batch: DeliveredBatch,
    answers: Answers,
  ): Buffer {
    const [{ lastResults }, { ids }, { skipped }] = [this, distilled.entries, filtered];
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
      const results = freshResults(distilled.entries, skipped, batch, answers);
      if (lastResults.digest) lastResults.set(ids, skipped, results);
      postponed = addRepeatedResults(results, ids, filtered, lastResults, this.height);
      cells = cellsOf(results, ids.length);
    }
    const runs = runsOf(distilled, filtered, postponed, this.deduplication);
    const outcome = outcomesFormat.encode({ runs, ...cells });
    if (lastResults.digest) lastResults.digest = hash(lastResults.digest, outcome);
    return outcome;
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
