import { Subject } from 'rxjs';
import type { Application } from '../actors/server/support/application.js';
import { asBuffer, hash, hex } from '../protocol/bytes.js';
import type { DeliveredBatch } from '../protocol/delivered-batch.js';
import type { Receipt } from '../protocol/receipt.js';

/** What one correct client has broadcast, and how far that has got. */
export interface ClientRecord {
  readonly name: string;
  /** In hex. */
  readonly sent: string[];
  /** The height at which each of the first messages of `sent` was delivered. */
  readonly heights: number[];
}

const CHAIN_BYTES = 32;

/** Watches the correct nodes of a simulation for a breach of the broadcast's or of Rank's properties. */
export class Checker {
  violation: string | undefined;
  /** Each height, as the first correct server applies it. */
  readonly deliveries$ = new Subject<DeliveredBatch>();
  /** For each height, a hash of everything delivered up to it by the first server to get there. */
  private readonly chain: Buffer[] = [Buffer.alloc(CHAIN_BYTES)];
  private readonly clients = new Map<number, ClientRecord>();

  get height(): number {
    return this.chain.length - 1;
  }

  report(violation: string): void {
    this.violation ??= violation;
  }

  signedUp(id: number, client: ClientRecord): void {
    for (const [otherId, other] of this.clients) {
      if ((otherId === id) === (other === client)) continue;
      this.report(`Rank: ${client.name} got id ${id}, but ${other.name} already had id ${otherId}`);
    }
    this.clients.set(id, client);
  }

  /** Once all is quiet. `identities` counts faulty clients too, whose sign-up may never have arrived. */
  checkDensity(server: string, size: number, identities: number): void {
    const highest = Math.max(-1, ...this.clients.keys());
    if (highest < size && size <= identities) return;
    this.report(
      `Rank: ${server} has ${size} ids for ${identities} identities, the highest known being ${highest}`,
    );
  }

  /** `end` is the place in the client's messages where the receipt's burst ends. */
  receipted(client: ClientRecord, end: number, { height, messages }: Receipt): void {
    const isItsBurst = messages.every(
      (message, i) => hex(message) === client.sent[end - messages.length + i],
    );
    if (isItsBurst && client.heights[end - 1] <= height) return;
    this.report(
      `integrity: ${client.name} holds a receipt at height ${height} for messages not delivered by then`,
    );
  }

  /** Wraps one life of a correct server's application, so that restarts and transfers are checked too. */
  observe(server: string, inner: Application): Application {
    let height = 0;
    let chained = this.chain[0];
    return {
      version: inner.version,
      query: inner.query?.bind(inner),
      apply: (batch, ...rest) => {
        if (batch.height !== ++height)
          this.report(`total order: ${server} applies height ${batch.height} after ${height - 1}`);
        chained = hash(chained, asBuffer(batch.clients), asBuffer(batch.offsets), batch.bytes);
        if (height > this.height) this.extend(server, batch, chained);
        else if (!this.chain[height].equals(chained))
          this.report(`agreement: ${server} differs from another server at height ${height}`);
        inner.apply(batch, ...rest);
      },
      snapshot() {
        return Buffer.concat([asBuffer(Uint32Array.of(height)), chained, inner.snapshot()]);
      },
      migrate:
        inner.migrate &&
        ((snapshot, from) =>
          Buffer.concat([
            snapshot.subarray(0, 4 + CHAIN_BYTES),
            inner.migrate!(snapshot.subarray(4 + CHAIN_BYTES), from),
          ])),
      restore: (snapshot) => {
        height = asBuffer(snapshot).readUInt32LE();
        chained = Buffer.from(snapshot.subarray(4, 4 + CHAIN_BYTES));
        if (!this.chain[height]?.equals(chained))
          this.report(`agreement: ${server} restores a state that no server had`);
        inner.restore(snapshot.subarray(4 + CHAIN_BYTES));
      },
    };
  }

  private extend(server: string, batch: DeliveredBatch, chained: Buffer): void {
    this.chain.push(chained);
    this.deliveries$.next(batch);
    for (const { client: id, message } of batch) {
      const client = this.clients.get(id);
      if (!client) continue;
      const [next, delivered] = [client.heights.length, hex(message)];
      if (client.sent[next] !== delivered) {
        const property = client.sent.slice(0, next).includes(delivered) ? 'no duplication' : 'integrity';
        this.report(
          `${property}: at height ${batch.height} ${server} delivers ${delivered}, which is not message ${next} of ${client.name}`,
        );
      }
      client.heights.push(batch.height);
    }
  }
}
