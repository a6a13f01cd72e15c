import { archivist, type ArchivistNeeds } from '../../actors/changes/archivist.js';
import { spawnFollower } from '../../actors/changes/follower.js';
import { type Spawn, spawnerFor } from '../../actors/changes/messages.js';
import type { Runtime } from '../../actors/runtime/runtime.js';
import type { Links } from '../../transport/ports.js';
import type { ServerGear } from './post.js';

/** What every server does for callers of any epoch, in or out of service: it shows its handovers, checkpoints and log. */
export function answerAcrossEpochs(
  runtime: Runtime,
  across: Links,
  { chain, store, repertoire }: ServerGear,
  held: Omit<ArchivistNeeds, 'store' | 'canRun'>,
): Spawn {
  const spawn = spawnerFor(runtime, across);
  spawnFollower(spawn, runtime, chain);
  const canRun: ArchivistNeeds['canRun'] = (next) => !repertoire.lack(next, store);
  spawn(archivist({ ...held, store, canRun }), 'askSituation', 'askPiece', 'askPast');
  return spawn;
}
