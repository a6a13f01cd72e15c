import { committeeOf, type Membership } from '../protocol/membership.js';
import type { NodeState, ServerState } from './cluster-status.js';

/** What all the servers said at one time. */
type Round = readonly ServerState[];

const namesOf = (servers: Round): string => servers.map(({ index }) => `server-${index}`).join(', ');

/**
 * The servers that agree with `lead`: they were no further than it at first, have come that far since, and never
 * showed another digest for a height that it showed. A busy cluster is seldom at one height at one time.
 */
function agreeingWith(lead: number, rounds: readonly Round[], candidates: Round): Round {
  const answersOf = (server: number): Round => rounds.map((round) => round[server]).filter(({ up }) => up);
  const leads = answersOf(lead);
  const target = leads[0].height!;
  return candidates.filter(({ index, height }) => {
    const answers = answersOf(index);
    const contradicts = answers.some((one) =>
      leads.some((other) => one.height === other.height && one.digest !== other.digest),
    );
    return answers[0].height! <= target && height! >= target && !contradicts;
  });
}

/** Why a cluster cannot do its job, if so. `mayPass` says that another round of answers could clear it. */
export function checkCluster(
  membership: Membership,
  rounds: readonly Round[],
  brokers: readonly NodeState[],
): { cause: string; mayPass?: true } | undefined {
  const { quorum, size } = committeeOf(membership);
  const servers = rounds.at(-1)!;
  const [up, down] = [servers.filter(({ up }) => up), servers.filter(({ up }) => !up)];
  const [sound, diverged] = [up.filter(({ diverged }) => !diverged), up.filter(({ diverged }) => diverged)];
  if (sound.length < quorum) {
    const details = [
      down.length > 0 ? ` Down: ${namesOf(down)}.` : '',
      diverged.length > 0 ? ` Diverged: ${namesOf(diverged)}.` : '',
    ];
    return {
      cause: `It takes ${quorum} of the ${size} servers, and has ${sound.length}.${details.join('')}`,
    };
  }
  if (!brokers.some(({ up }) => up)) return { cause: 'No broker is up.' };
  const unready = sound.filter(({ ready }) => ready === false);
  if (sound.length - unready.length < quorum) {
    const [{ index, cause }] = unready;
    const count = `It takes ${quorum} ready servers, and has ${sound.length - unready.length}.`;
    return {
      cause: `${count} Not ready: ${namesOf(unready)}. server-${index} says: ${cause}`,
      mayPass: true,
    };
  }
  const unserved = up.filter(({ hasBroker }) => hasBroker === false);
  if (up.length - unserved.length < quorum)
    return { cause: `No listed broker has a link to ${namesOf(unserved)}.`, mayPass: true };
  if (sound.some(({ index }) => agreeingWith(index, rounds, sound).length >= quorum)) return undefined;
  const places = sound.map(
    ({ index, height, digest }) => `server-${index} is at ${height} (${digest!.slice(0, 8)})`,
  );
  return {
    cause: `No ${quorum} servers agree on a height and its digest: ${places.join(', ')}.`,
    mayPass: true,
  };
}
