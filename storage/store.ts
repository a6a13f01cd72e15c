import type { Codec } from '../protocol/codec.js';
import { ChopChopError } from '../protocol/errors.js';
import type { Receipt } from '../protocol/receipt.js';

/**
 * An ordered key-value store. Reads see earlier writes at once. Writes reach the disk in order, and those
 * made in one synchronous run reach it together or not at all. Keys are ASCII.
 */
export interface Store {
  /** The caller may keep the value but must not change it. Throws if it is damaged. */
  get(key: string): Buffer | undefined;
  /** What `get` gives, read on another thread. Undefined in place of a promise if `get` is as cheap. */
  getLater?(key: string): Promise<Buffer | undefined> | undefined;
  has(key: string): boolean;
  /** The caller must not change the value afterwards. */
  put(key: string, value: Buffer): void;
  remove(key: string): void;
  /** Up to `limit` keys that start with `prefix`, ascending, from `from` on if it is given. */
  keys(prefix: string, limit: number, from?: string): string[];
  /** Resolves, in the order of the calls, once every earlier write would survive a power cut. */
  flush(): Promise<void>;
  close(): Promise<void>;
}

/** One commit's writes. Undefined removes a key. */
export type Writes = Map<string, Buffer | undefined>;

/** One small value that is replaced whole: a client's progress. */
export interface Journal {
  /** What was last saved, when the journal was opened. */
  readonly saved: Buffer | undefined;
  /**
   * Resolves, in the order of the calls, once this value or a later one would survive a power cut. The value that
   * clears a pending burst comes with its `receipt`: keep the two in one write, and no crash can lose a receipt.
   */
  save(value: Buffer, receipt?: Receipt): Promise<void>;
  close(): Promise<void>;
}

/** A key that sorts as its number does. */
export function numberedKey(prefix: string, number: number): string {
  return prefix + number.toString(16).padStart(12, '0');
}

/** Ends each error about damage. */
export const SERVER_REMEDY = 'Move the data folder away; the server will rebuild it from its peers.';

export function damaged(what: string): ChopChopError {
  return new ChopChopError('STORAGE', `The stored ${what} is damaged or missing. ${SERVER_REMEDY}`);
}

/** A value that may be long. */
export function fetchValue(
  store: Pick<Store, 'get' | 'getLater'>,
  key: string,
): Buffer | undefined | Promise<Buffer | undefined> {
  return store.getLater?.(key) ?? store.get(key);
}

/** Reads and decodes a value that this node wrote. */
export function load<T>(store: Store, key: string, format: Codec<T>): T | undefined {
  const bytes = store.get(key);
  if (!bytes) return undefined;
  const value = format.decode(bytes);
  if (value === undefined) throw damaged(`record ${key}`);
  return value;
}
