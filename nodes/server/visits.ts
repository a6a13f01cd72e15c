import { heir } from '../../actors/changes/heir.js';
import { spawnFollower } from '../../actors/changes/follower.js';
import { type Spawn, spawnerFor } from '../../actors/changes/messages.js';
import type { Visit } from '../../actors/changes/visit.js';
import { Runtime } from '../../actors/runtime/runtime.js';
import type { History } from '../../actors/server/state/history.js';
import { SEED_BYTES } from '../../protocol/crypto.js';
import { membershipAt, withOnly } from '../../protocol/lineage.js';
import { serverIndexOf } from '../../protocol/membership.js';
import { splitLinks } from '../../transport/epoch-links.js';
import type { Term } from '../life.js';
import type { ServerGear } from './post.js';

/**
 * Calls on the servers of this epoch, and as one of them on those of the last too, until the term ends or `leave`
 * is called. It calls as a guest, since a server has one link to each member, and those of another epoch do not know
 * it. That needs a runtime of its own, where the peers have other numbers.
 */
export async function payVisit(
  { runtime: host, own }: Term,
  { chain, signer, outreach }: ServerGear,
  spawnActors: (spawn: Spawn, visit: Visit, leave: () => void) => void,
): Promise<void> {
  const { membership, epoch } = chain;
  const isMember = serverIndexOf(membership, signer.signingKey) >= 0;
  const before = isMember ? membershipAt(membership, epoch - 1).servers : [];
  const visited = withOnly(membership, [...membership.servers, ...before]);
  const { metrics } = host.environment;
  const links = await outreach.transport.links(outreach.randomBytes(SEED_BYTES), {
    membership: visited,
    metrics,
  });
  const runtime = new Runtime(host.name, host.environment);
  const left = runtime.ended.then((failure) => {
    if (failure) host.fail(failure);
    return links.close();
  });
  own({ close: () => left });
  host.onEnd(() => runtime.stop());

  const spawn = spawnerFor(runtime, splitLinks(links, epoch).across);
  const predecessors = before.map(({ signingKey }) => serverIndexOf(visited, signingKey));
  spawnFollower(spawn, runtime, chain);
  const visit = { chain, accounts: runtime.accounts, peers: [...visited.servers.keys()], predecessors };
  spawnActors(spawn, visit, () => runtime.stop());
}

/** Takes over the log below the checkpoint with which the server joined, unless that is done. */
export async function inherit(term: Term, gear: ServerGear, history: History): Promise<void> {
  if (!history.isInheriting(0)) return;
  await payVisit(term, gear, (spawn, visit, leave) =>
    spawn(heir(visit, { ...gear, history }, leave), 'past', 'linked'),
  );
}
