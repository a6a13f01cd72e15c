import { EMPTY, hex } from '../../protocol/bytes.js';
import { badInput } from '../text.js';
import type { VouchedBatch } from './log.js';

/** One delivered message. */
export interface Followed {
  readonly height: number;
  readonly client: number;
  readonly message: Uint8Array;
  /** Empty if there is none. */
  readonly result: Uint8Array;
  /** Give it to `follow` as `after`, to go on with the next message. */
  readonly cursor: string;
}

/** The place of a message in the log. */
export interface Place {
  readonly height: number;
  readonly index: number;
}

const markOf = (clusterId: Buffer): string => hex(clusterId.subarray(0, 4));

/** The place of the next message to read. */
export function parseCursor(cursor: string, clusterId: Buffer): Place {
  const [, mark, height, index] = /^([0-9a-f]{8})-([1-9]\d{0,13})-(\d{1,9})$/.exec(cursor) ?? [];
  if (!mark) throw badInput(`"${cursor}" is not a cursor. Give one that follow returned.`);
  if (mark !== markOf(clusterId)) throw badInput('That cursor is from another cluster.');
  return { height: Number(height), index: Number(index) };
}

/** A batch's messages, but for those before `first`. */
export function* messagesOf(
  { batch, results }: VouchedBatch,
  clusterId: Buffer,
  first?: Place,
): Generator<Followed> {
  const [{ height, count, clients, offsets, bytes }, mark] = [batch, markOf(clusterId)];
  for (let i = height === first?.height ? first.index : 0; i < count; i++) {
    // It names the next message, so a height that is read to its end need not be kept.
    const cursor = i + 1 < count ? `${mark}-${height}-${i + 1}` : `${mark}-${height + 1}-0`;
    const message = bytes.subarray(offsets[i], offsets[i + 1]);
    yield { height, client: clients[i], message, result: results[i] ?? EMPTY, cursor };
  }
}
