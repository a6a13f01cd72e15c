import { bystander } from '../../actors/changes/bystander.js';
import { hasStateFor, joiner } from '../../actors/changes/joiner.js';
import { ofType, receiveFromPeers, send, sendToPeers } from '../../actors/messages.js';
import type { ServerStatus } from '../../actors/server/reporter.js';
import { openArchive } from '../../actors/server/state/recovery.js';
import { HASH_BYTES } from '../../protocol/bytes.js';
import { ChopChopError } from '../../protocol/errors.js';
import { allTerms, withOnly } from '../../protocol/lineage.js';
import { serverIndexOf, type ServerMember } from '../../protocol/membership.js';
import { OBSTACLE_BYTES } from '../../protocol/wire.js';
import { splitLinks } from '../../transport/epoch-links.js';
import type { Term } from '../life.js';
import { type Obstacle, ReadinessWatch } from '../readiness.js';
import { answerAcrossEpochs } from './answering.js';
import type { Post, ServerGear } from './post.js';
import type { ServerReadiness } from './readiness.js';
import { inherit, payVisit } from './visits.js';

const EARLY: Obstacle = { reason: 'waiting', cause: 'This server waits for the change that adds it.' };
const JOINING: Obstacle = {
  reason: 'restoring',
  cause: "This server is fetching the cluster's state from the servers of this epoch and the last.",
};
const LEAVING: Obstacle = {
  reason: 'leaving',
  cause:
    'A change has removed this server. Keep it running until a quorum of the new servers has taken over.',
};
const RETIRED: Obstacle = {
  reason: 'retired',
  cause: 'This server is retired, and can be switched off: a quorum of the new servers has taken over.',
};

/**
 * The term of a server that takes no part in its epoch: it is not added yet, is removed, or lacks the state or the
 * code. It still listens, and gives whoever calls the handovers, its checkpoints and its log.
 */
export async function standBy(term: Term, gear: ServerGear, self: ServerMember): Promise<Post> {
  const { runtime, own } = term;
  const { seed, chain, store, repertoire, outreach } = gear;
  const [{ membership, committee, epoch }, { log }] = [chain, runtime.environment];
  const archive = openArchive(store);
  const { history, checkpoints } = archive;
  const isMember = serverIndexOf(membership, self.signingKey) >= 0;
  const hasState = isMember && hasStateFor(membership, checkpoints.held.at(-1));
  const lack = isMember ? repertoire.lack(membership, store) : undefined;

  let obstacle: Obstacle;
  if (!isMember) {
    const isRemoved = allTerms(membership).some((terms) => serverIndexOf(terms, self.signingKey) >= 0);
    obstacle = isRemoved ? LEAVING : EARLY;
    log.info({ epoch }, obstacle.cause);
    await payVisit(term, gear, (spawn, visit, leave) => {
      const retire = (): void => {
        log.info({ epoch }, (obstacle = RETIRED).cause);
        leave();
      };
      spawn(bystander(visit, isRemoved ? retire : () => {}), 'situation', 'linked');
    });
  } else {
    obstacle = lack
      ? { reason: 'lacking', cause: `This server has stopped at a change. ${lack.message}` }
      : JOINING;
    if (lack) log.error({ epoch }, obstacle.cause);
    if (hasState) await inherit(term, gear, history);
    else {
      await payVisit(term, gear, (spawn, visit) =>
        spawn(
          joiner(visit, store, archive, () => runtime.stop()),
          'situation',
          'piece',
          'linked',
        ),
      );
    }
  }

  const alone = { ...gear.linkOptions, membership: withOnly(membership, [self]) };
  const { within, across } = splitLinks(own(await outreach.transport.links(seed, alone)), epoch);
  answerAcrossEpochs(runtime, across, gear, { ...archive, epoch, hasState, isServing: () => false });

  const { height = 0, digest = Buffer.alloc(HASH_BYTES), clients = 0 } = checkpoints.latest ?? {};
  const status = (): ServerStatus => ({
    height,
    digest,
    oldestHeight: history.extent.oldestHeight,
    clients,
    view: 0,
    leader: 0,
  });
  runtime.drain(ofType(receiveFromPeers(runtime, within), 'askStatus'), ({ from }) => {
    const why = Buffer.from(obstacle.cause).subarray(0, OBSTACLE_BYTES);
    const answer = { type: 'status', ...status(), drift: null, obstacle: why, hasBroker: false } as const;
    sendToPeers(within, send(from, answer), runtime.accounts);
  });

  // It has no link to a server as a server.
  const watch = new ReadinessWatch(runtime, committee, { ...within, isLinked: () => false });
  const readiness = (): ServerReadiness => ({
    ...watch.readiness(() => obstacle),
    linkedBrokers: [],
    lag: 0,
  });
  watch.start(readiness);
  return {
    address: self.address,
    history,
    status,
    readiness,
    query() {
      throw new ChopChopError('UNAVAILABLE', obstacle.cause);
    },
    replayed: Promise.resolve(),
  };
}
