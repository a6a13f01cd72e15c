/**
 * Ties idempotency keys to the client's progress. A burst's keys are in the identity's memo from the write that
 * makes it pending, and its receipt from the write that clears it, whichever program does that. The memo keeps
 * both until the key table has them, and after that only the burst's number, by which a lost table is noticed.
 */
import { Progress, progressFormat } from '../../actors/client/state/progress.js';
import { unpackEntry } from '../../protocol/entry.js';
import { ChopChopError, invariant } from '../../protocol/errors.js';
import type { Receipt } from '../../protocol/receipt.js';
import type { MemoJournal } from '../../storage/memo.js';
import type { Journal } from '../../storage/store.js';
import type { KeyTable } from './key-table.js';
import { type BurstKeys, burstKeysFormat, numberAlone } from './keys.js';

type Keys = BurstKeys['keys'];

/** The journal that a gateway gives its client. It has one burst at a time, from `begin` to `settle`. */
export class KeyJournal implements Journal {
  readonly saved: Buffer | undefined;
  /** The burst that an earlier run left pending. It counts as begun. */
  recovered: { readonly messages: readonly Buffer[]; readonly keys: Keys } | undefined;
  /** Of the last receipt before this run. */
  readonly height: number;
  private keys: Keys = [];
  private areKeysUnsaved = false;
  private cleared: Promise<void> | undefined;

  private constructor(
    private readonly file: MemoJournal,
    private readonly table: KeyTable,
  ) {
    const { pending, legitimacy } = new Progress(file).state;
    this.saved = file.saved;
    this.height = legitimacy?.height ?? 0;
    this.recovered = pending ? { messages: unpackEntry(pending.entry), keys: [] } : undefined;
  }

  /** Brings the table up to the memo. `onLoss` is told if the two have parted, and may throw to prevent any change. */
  static async open(
    file: MemoJournal,
    table: KeyTable,
    onLoss: (whatIsOlder: 'table' | 'identity') => void,
  ): Promise<KeyJournal> {
    const journal = new KeyJournal(file, table);
    const { note, receipt } = file.savedMemo ?? {};
    const noted = note ? burstKeysFormat.decode(note) : numberAlone(0);
    if (!noted)
      throw new ChopChopError('STORAGE', "The identity's keys are from a newer release. Upgrade chopchop.");
    if (table.last > noted.number) onLoss('identity');
    if (table.last < noted.number - (receipt ? 1 : 0)) onLoss('table');

    const unkept = table.last === noted.number ? [] : noted.keys.filter(({ key }) => !table.find(key));
    if (receipt === 'awaited' && unkept.length > 0) {
      invariant(journal.recovered, 'keys that await a receipt have a pending burst');
      journal.recovered = { ...journal.recovered, keys: (journal.keys = unkept) };
      journal.noteKeys();
    } else {
      if (typeof receipt === 'object' && unkept.length > 0) await table.add(unkept, receipt);
      if (note || table.last > 0) journal.noteNumber();
    }
    await file.flush();
    return journal;
  }

  /** The next burst that the client makes pending has these keys, which may be none. */
  begin(keys: Keys): void {
    [this.keys, this.areKeysUnsaved, this.cleared] = [keys, keys.length > 0, undefined];
  }

  save(value: Buffer, receipt?: Receipt): Promise<void> {
    // Other writes may come first, as when the client signs up again after a change.
    if (this.areKeysUnsaved && progressFormat.decode(value)!.pending) this.noteKeys();
    const saved = this.file.save(value, receipt);
    if (receipt) this.cleared = saved;
    return saved;
  }

  /** Resolves once a repeat would get this receipt, whatever happens. */
  async settle(receipt: Receipt): Promise<void> {
    if (this.keys.length === 0) return;
    invariant(
      this.cleared && !this.areKeysUnsaved,
      "a burst's keys and its receipt were saved with the progress",
    );
    // Either would do for the answer. The next burst replaces the memo, so it must wait for the table too.
    await Promise.all([this.cleared, this.table.add(this.keys, receipt)]);
    this.noteNumber();
  }

  /** The file outlasts the client, and is closed by whoever opened it. */
  async close(): Promise<void> {}

  private noteKeys(): void {
    const note = burstKeysFormat.encode({ ...numberAlone(this.table.last + 1), keys: this.keys });
    this.file.setMemo({ note, receipt: 'awaited' });
    this.areKeysUnsaved = false;
  }

  private noteNumber(): void {
    this.file.setMemo({ note: burstKeysFormat.encode(numberAlone(this.table.last)) });
  }
}
