import type { Store } from '../../../storage/store.js';
import type { Application } from '../support/application.js';
import { Checkpoints, type Manifest } from './checkpoints.js';
import { History } from './history.js';
import { Ledger } from './ledger.js';
import { Shelf } from './shelf.js';

/** Present if the store has been with its server all its life, and so holds all its votes. */
const VOTES_ON_RECORD = 'server/votes-on-record';

/**
 * Says that this store's server has never run. Without it, an empty store may be a lost one, and the server
 * stays out of the voting until that is safe.
 */
export function markNewServer(store: Store): void {
  store.put(VOTES_ON_RECORD, Buffer.of(1));
}

export interface Recovered {
  readonly ledger: Ledger;
  readonly history: History;
  readonly shelf: Shelf;
  readonly checkpoints: Checkpoints;
  readonly checkpoint: Manifest | undefined;
  readonly mayHaveLostVotes: boolean;
}

/** Loads the latest checkpoint. The decisions after it are then applied again like any others. */
export function recover(
  {
    store,
    application,
    checkpointBytes,
  }: { store: Store; application: Application; checkpointBytes: number },
  randomBytes: (length: number) => Buffer,
): Recovered {
  const ledger = new Ledger(application, checkpointBytes, randomBytes(16));
  const checkpoints = new Checkpoints(store);
  const latest = checkpoints.list.at(-1);
  const checkpoint = latest && checkpoints.manifest(latest);
  if (checkpoint) checkpoints.restore(ledger, checkpoint);
  const [history, shelf] = [new History(store), new Shelf(store)];

  const mayHaveLostVotes = !store.has(VOTES_ON_RECORD);
  // From here on the backend remembers the loss itself.
  if (mayHaveLostVotes) markNewServer(store);
  return { ledger, history, shelf, checkpoints, checkpoint, mayHaveLostVotes };
}
