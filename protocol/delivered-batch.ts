import { hasBit } from './bytes.js';
import { BURST_LENGTH_BYTES, countMessages, type Entries } from './entry.js';

/** One delivered message, with the id of the client that broadcast it. */
export interface Delivery {
  readonly client: number;
  readonly message: Uint8Array;
}

/** The messages delivered at one height, by increasing client and then in the order sent. Read only. */
export interface DeliveredBatch extends Iterable<Delivery> {
  readonly height: number;
  /** May be 0, if all were duplicates. */
  readonly count: number;
  /** Message i came from `clients[i]`, and is `bytes` from `offsets[i]` up to `offsets[i + 1]`. */
  readonly clients: Uint32Array;
  readonly offsets: Uint32Array;
  readonly bytes: Uint8Array;
}

export function batchOfColumns(
  height: number,
  clients: Uint32Array,
  offsets: Uint32Array,
  bytes: Uint8Array,
): DeliveredBatch {
  return {
    height,
    count: clients.length,
    clients,
    offsets,
    bytes,
    *[Symbol.iterator]() {
      for (let i = 0; i < clients.length; i++) {
        yield { client: clients[i], message: bytes.subarray(offsets[i], offsets[i + 1]) };
      }
    },
  };
}

export function isDeliveredAsItIs({ bursts }: Entries, skipped: Buffer): boolean {
  return skipped.length === 0 && bursts.length === 0;
}

/** Leaves out the skipped entries and opens the bursts. With neither, it copies nothing. */
export function deliveredBatch(height: number, entries: Entries, skipped: Buffer): DeliveredBatch {
  const { ids, bursts, offsets: spans, payloads } = entries;
  if (isDeliveredAsItIs(entries, skipped)) return batchOfColumns(height, ids, spans, payloads);

  let count = 0;
  for (let i = 0; i < ids.length; i++) {
    if (!hasBit(skipped, i)) count += countMessages(hasBit(bursts, i), payloads, spans[i], spans[i + 1]);
  }
  const clients = new Uint32Array(count);
  const offsets = new Uint32Array(count + 1);
  const bytes = Buffer.alloc(payloads.length);
  let added = 0;
  const add = (client: number, start: number, end: number): void => {
    let to = offsets[added];
    for (let from = start; from < end; from++) bytes[to++] = payloads[from];
    clients[added] = client;
    offsets[++added] = to;
  };
  for (let i = 0; i < ids.length; i++) {
    if (hasBit(skipped, i)) continue;
    if (!hasBit(bursts, i)) {
      add(ids[i], spans[i], spans[i + 1]);
      continue;
    }
    for (let at = spans[i]; at < spans[i + 1];) {
      const start = at + BURST_LENGTH_BYTES;
      at = start + payloads.readUInt32LE(at);
      add(ids[i], start, at);
    }
  }
  return batchOfColumns(height, clients, offsets, bytes.subarray(0, offsets[count]));
}
