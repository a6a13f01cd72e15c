/** Signing up a million clients would take most of an hour, so the servers start from a checkpoint that holds them. */
import { awaitTask, finishTask } from '../actors/runtime/task.js';
import { Checkpoints } from '../actors/server/state/checkpoints.js';
import { Ledger } from '../actors/server/state/ledger.js';
import { builtInApplication } from '../nodes/built-ins.js';
import { EMPTY } from '../protocol/bytes.js';
import { clusterIdOf, type Membership } from '../protocol/membership.js';
import { openDataFolder } from '../storage/data-folder.js';
import type { Store } from '../storage/store.js';
import type { Population } from './population.js';

const SEED_ROWS = 8192;

/** A folder of server 0 becomes that of the server which opens it. */
function openAs(folder: string, membership: Membership, server: number): Promise<Store> {
  const [first, signingKey] = [0, server].map((index) => membership.servers[index].signingKey);
  return openDataFolder(folder, { clusterId: clusterIdOf(membership), signingKey, formerKeys: [first] });
}

/** Writes it into the data folder of server 0, which has never run. */
export async function writeStartingCheckpoint(
  folder: string,
  membership: Membership,
  people: Population,
  clients: number,
): Promise<void> {
  const ledger = new Ledger(builtInApplication(membership), membership.checkpointBytes, Buffer.alloc(16));
  const signingRows = Buffer.concat(
    Array.from({ length: Math.min(clients, SEED_ROWS) }, (_, id) => people.signingKeyOf(id)),
  );
  const { directory } = ledger;
  directory.reserve((directory.size = clients));
  for (let first = 0; first < clients; first += SEED_ROWS) {
    const [signing, multi] = directory.parts(first, Math.min(SEED_ROWS, clients - first));
    signingRows.copy(signing);
    people.multiKeys.rows(first, Math.min(SEED_ROWS, clients - first)).copy(multi);
  }
  ledger.deduplication.reserve(clients);
  const store = await openAs(folder, membership, 0);
  await awaitTask(new Checkpoints(store).write(finishTask(ledger.capture()), EMPTY));
  await store.close();
}

/** Makes a copy of that folder another server's own. */
export async function adoptStartingCheckpoint(
  folder: string,
  membership: Membership,
  server: number,
): Promise<void> {
  await (await openAs(folder, membership, server)).close();
}
