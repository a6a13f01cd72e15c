/** Whether a server's store can be trusted to hold all of its votes. */
import { codec, uint } from '../../../protocol/codec.js';
import { load, type Store } from '../../../storage/store.js';

/** Present if the store has been with its server all its life, or the backend remembers that it has not. */
const VOTES_ON_RECORD = 'server/votes-on-record';
/** Present if it has not. Nothing shows which epochs the lost store saw, so each new backend must be told. */
const WAS_LOST = 'server/was-lost';
/** The last epoch whose backend has started on this store. Absent for the first. */
const SERVED_EPOCH = 'server/epoch';
const epochFormat = codec(uint());

/**
 * Says that this store's server has never run. Without it, an empty store may be a lost one, and the server
 * stays out of the voting until that is safe.
 */
export function markNewServer(store: Store): void {
  store.put(VOTES_ON_RECORD, Buffer.of(1));
}

export function hasServed(store: Store, epoch: number): boolean {
  return epoch <= (load(store, SERVED_EPOCH, epochFormat) ?? 0);
}

/**
 * Whether the server may have voted in this epoch without the store's knowing. It says so only once, so the backend
 * must start in the same synchronous run. The store of a key that joined later may have been another key's.
 */
export function takeLossOfVotes(store: Store, epoch: number, isFounder: boolean): boolean {
  const [isUnmarked, isNewEpoch] = [!store.has(VOTES_ON_RECORD), !hasServed(store, epoch)];
  if (isUnmarked) for (const key of [VOTES_ON_RECORD, WAS_LOST]) store.put(key, Buffer.of(1));
  if (isNewEpoch) store.put(SERVED_EPOCH, epochFormat.encode(epoch));
  return isUnmarked || (isNewEpoch && (store.has(WAS_LOST) || !isFounder));
}
