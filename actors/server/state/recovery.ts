import type { Store } from '../../../storage/store.js';
import type { Task } from '../../runtime/task.js';
import type { Crew } from '../../verifier/crew.js';
import { inPlace } from '../../verifier/crew.js';
import type { Application } from '../support/application.js';
import type { Manifest } from '../support/manifest.js';
import { Checkpoints } from './checkpoints.js';
import { History } from './history.js';
import { Ledger } from './ledger.js';
import { Pins } from './pins.js';
import { Promises } from './promises.js';
import { Shelf } from './shelf.js';

/** Present if the store has been with its server all its life, and so holds all its votes. */
const VOTES_ON_RECORD = 'server/votes-on-record';
/** A checkpoint of fewer is loaded before the workers have even started. */
const FEW_CLIENTS = 100_000;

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
  readonly promises: Promises;
  readonly pins: Pins;
  readonly checkpoints: Checkpoints;
  readonly checkpoint: Manifest | undefined;
  readonly mayHaveLostVotes: boolean;
}

/** Loads the latest checkpoint. The decisions after it are then applied again like any others. */
export function* recover(
  {
    store,
    application,
    checkpointBytes,
  }: { store: Store; application: Application; checkpointBytes: number },
  randomBytes: (length: number) => Buffer,
  crew: Crew = inPlace,
): Task<Recovered> {
  const ledger = new Ledger(application, checkpointBytes, randomBytes(16));
  const pins = new Pins(store);
  const checkpoints = new Checkpoints(store, pins);
  const checkpoint = checkpoints.latest;
  if (checkpoint)
    yield* ledger.restore(checkpoint, checkpoints.chunks, checkpoint.clients < FEW_CLIENTS ? inPlace : crew);
  const [history, shelf, promises] = [
    new History(store),
    new Shelf(store, ledger),
    new Promises(store, ledger),
  ];

  const mayHaveLostVotes = !store.has(VOTES_ON_RECORD);
  // From here on the backend remembers the loss itself.
  if (mayHaveLostVotes) markNewServer(store);
  return { ledger, history, shelf, promises, pins, checkpoints, checkpoint, mayHaveLostVotes };
}
