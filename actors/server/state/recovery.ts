import type { Store } from '../../../storage/store.js';
import type { Task } from '../../runtime/task.js';
import type { Crew } from '../../verifier/crew.js';
import { inPlace } from '../../verifier/crew.js';
import type { Application } from '../support/application.js';
import type { Manifest } from '../support/manifest.js';
import { Checkpoints } from './checkpoints.js';
import { History } from './history.js';
import { Ledger, type Opening } from './ledger.js';
import { Pins } from './pins.js';
import { Promises } from './promises.js';
import { Shelf } from './shelf.js';

/** A checkpoint of fewer is loaded before the workers have even started. */
const FEW_CLIENTS = 100_000;

/** What a server keeps of the past, whether or not it serves. */
export interface Archive {
  readonly history: History;
  readonly pins: Pins;
  readonly checkpoints: Checkpoints;
}

export function openArchive(store: Store): Archive {
  const pins = new Pins(store);
  return { history: new History(store), pins, checkpoints: new Checkpoints(store, pins) };
}

export interface Recovered extends Archive {
  readonly ledger: Ledger;
  readonly shelf: Shelf;
  readonly promises: Promises;
  readonly checkpoint: Manifest | undefined;
}

interface RecoverySetting {
  readonly store: Store;
  readonly application: Application;
  readonly checkpointBytes: number;
  /** Absent in the first epoch. */
  readonly opening?: Opening;
}

/** Loads the latest checkpoint. The decisions after it are then applied again like any others. */
export function* recover(
  { store, application, checkpointBytes, opening }: RecoverySetting,
  randomBytes: (length: number) => Buffer,
  crew: Crew = inPlace,
): Task<Recovered> {
  const ledger = new Ledger(application, checkpointBytes, randomBytes(16), opening);
  const archive = openArchive(store);
  const { latest: checkpoint, chunks } = archive.checkpoints;
  if (checkpoint)
    yield* ledger.restore(checkpoint, chunks, checkpoint.clients < FEW_CLIENTS ? inPlace : crew);
  return {
    ...archive,
    ledger,
    shelf: new Shelf(store, ledger),
    promises: new Promises(store, ledger),
    checkpoint,
  };
}
