import { progressFormat } from '../actors/client/state/progress.js';
import type { Client } from '../nodes/client.js';
import { EMPTY, hex } from '../protocol/bytes.js';
import { unpackEntry } from '../protocol/entry.js';
import type { Membership } from '../protocol/membership.js';
import type { Receipt } from '../protocol/receipt.js';
import type { Journal } from '../storage/store.js';
import type { Checker, ClientRecord } from './checker.js';
import { SimulatedNode } from './simulated-node.js';
import type { Disk } from './world/disk.js';

export interface ClientSetting {
  readonly name: string;
  readonly publicKey: string;
  readonly isCorrect: boolean;
  readonly disk: Disk;
  readonly checker: Checker;
  readonly isGenuine: (receipt: Receipt, membership: Membership) => boolean;
  readonly launch: (journal: Journal, signal: AbortSignal) => Promise<Client>;
}

/** A client whose owner, after a crash, broadcasts again just the messages that its identity had not taken. */
export class SimulatedClient extends SimulatedNode<Client> {
  readonly receipts: Receipt[] = [];
  private readonly record: ClientRecord;
  /** How many messages each saved state had taken on. */
  private readonly taken = new WeakMap<Buffer, number>();
  private receipted = 0;
  /** By the place of their message. */
  private readonly invocations = new Map<
    number,
    (answer: { result: Uint8Array; receipt: Receipt }) => void
  >();
  private client: Client | undefined;

  constructor(private readonly setting: ClientSetting) {
    super(setting.name, setting.isCorrect, setting.disk, setting.checker, (signal) => this.live(signal));
    this.record = { name: setting.name, sent: [], heights: [] };
  }

  /** Undefined until it has signed up. */
  get id(): number | undefined {
    return this.client?.id;
  }

  /** What an application sees as its `key`. */
  get publicKey(): string {
    return this.setting.publicKey;
  }

  /** Whether it has an id, and a receipt for every message. */
  get isDone(): boolean {
    return this.client !== undefined && this.receipted === this.record.sent.length;
  }

  /** Queues a message, even if the client is down or has no id yet. Text is sent as UTF-8. */
  broadcast(message: Uint8Array | string): void {
    this.record.sent.push(hex(Buffer.from(message)));
    if (this.client && this.isUp) this.hand(this.client, this.record.sent.at(-1)!);
  }

  /** Queues a message, and resolves with its result while time passes, however often the client crashes. */
  invoke(message: Uint8Array | string): Promise<{ result: Uint8Array; receipt: Receipt }> {
    const place = this.record.sent.length;
    this.broadcast(message);
    return new Promise((resolve) => this.invocations.set(place, resolve));
  }

  private hand(client: Client, message: string): void {
    // A crash rejects it, and the next life sends it again.
    client.broadcast(Buffer.from(message, 'hex')).catch(() => {});
  }

  private async live(signal: AbortSignal): Promise<Client> {
    const { checker, isCorrect, isGenuine, launch } = this.setting;
    const journal = this.disk.journal();
    const takenBefore = (journal.saved && this.taken.get(journal.saved)) ?? 0;
    let [taken, parity] = [takenBefore, journal.saved ? progressFormat.decode(journal.saved)!.parity : false];
    const save = (value: Buffer): Promise<void> => {
      const state = progressFormat.decode(value)!;
      if (state.parity !== parity) taken += unpackEntry(state.pending!.entry).length;
      parity = state.parity;
      this.taken.set(value, taken);
      return journal.save(value);
    };

    const client = (this.client = await launch({ ...journal, save }, signal));
    if (isCorrect) checker.signedUp(client.id, this.record);
    client.receipts$.subscribe((receipt) => {
      this.receipts.push(receipt);
      this.receipted = taken;
      receipt.messages.forEach((_, i) => {
        const place = taken - receipt.messages.length + i;
        this.invocations.get(place)?.({ result: receipt.results?.[i] ?? EMPTY, receipt });
        this.invocations.delete(place);
      });
      if (!isCorrect) return;
      if (!isGenuine(receipt, client.membership))
        checker.report(`${this.name} holds a receipt that does not verify`);
      checker.receipted(this.record, taken, receipt);
    });
    for (const message of this.record.sent.slice(takenBefore)) this.hand(client, message);
    return client;
  }
}
