/** Draws the changes of a campaign's seed, so that no epoch has more than f faulty servers. */
import type { OrderingBackend } from '../actors/ordering/port.js';
import { BACKENDS, builtInBackend } from '../nodes/built-ins.js';
import { drawGentle, serverAdversariesOf } from './adversaries/catalogue.js';
import { meddling } from './adversaries/meddling.js';
import type { ServerAdversary } from './adversary.js';
import { relay } from './model.js';
import type { SimulatedChange, SimulationOptions } from './simulation-options.js';
import type { Random } from './world/random.js';

export interface PlannedChange extends SimulatedChange {
  readonly round: number;
  /** From its submission to that round's fault, beyond the round's own wait, in one-way delays. */
  readonly headStart: number;
}

interface Cluster {
  readonly options: SimulationOptions;
  /** The places of the servers that may lose their disks. */
  readonly forgetful: readonly number[];
}

interface Setting extends Cluster {
  readonly ordering: OrderingBackend;
  readonly rounds: number;
  readonly correctServers: boolean;
  readonly maySwap: boolean;
}

const faultsOf = (servers: number): number => Math.floor((servers - 1) / 3);

/** Those that stay for a committee of this size, of which at least one is dropped or added. */
function drawStaying(
  random: Random,
  members: number[],
  size: number,
  suspects: ReadonlySet<number>,
): number[] {
  const most = Math.min(size, members.length) - (size === members.length ? 1 : 0);
  const count = random.pick([0, 0, most, most, random.between(1, most)]);
  const staying = [...members];
  const drop = (among: number[]): unknown => staying.splice(staying.indexOf(random.pick(among)), 1);
  const suspected = (): number[] => staying.filter((place) => suspects.has(place));
  while (suspected().length > faultsOf(size)) drop(suspected());
  while (staying.length > count) drop(staying);
  return staying;
}

/** Three seeds in five have none, and their cluster stays as it was drawn. */
export function drawChanges(random: Random, setting: Setting): Cluster & { changes: PlannedChange[] } {
  const { options, ordering, rounds, correctServers, maySwap } = setting;
  if (!random.chance(0.4)) return { ...setting, changes: [] };
  const forgetful = [...setting.forgetful];
  const founders = Object.entries(options.faultyServers ?? {});
  const suspects = new Set([...forgetful, ...founders.map(([place]) => Number(place))]);
  const otherNames = Object.keys(BACKENDS).filter((name) => name !== ordering.name);
  const backends = maySwap ? [ordering, builtInBackend(random.fork('backend').pick(otherNames))] : [];
  let members = Array.from({ length: options.servers! }, (_, place) => place);
  let [made, version, round] = [members.length, 1, 0];

  function drawNewcomers(staying: number[], size: number): Pick<SimulatedChange, 'faultyServers'> {
    const faultyServers: Record<number, ServerAdversary> = {};
    for (members = [...staying]; members.length < size; members.push(made++)) {
      const hasRoom = members.filter((place) => suspects.has(place)).length < faultsOf(size);
      if (correctServers || !hasRoom || !random.chance(0.4)) continue;
      suspects.add(made);
      if (random.chance(0.3)) forgetful.push(made);
      else
        faultyServers[members.length - staying.length] = meddling(
          random,
          drawGentle(random, serverAdversariesOf(ordering.name)),
        );
    }
    return { faultyServers };
  }

  function drawChange(): PlannedChange {
    const [swaps, migrates] = [maySwap && random.chance(0.4), random.chance(0.4)];
    const keepsServers = (swaps || migrates) && random.chance(0.3);
    // Small committees are cheap, and have the least to spare.
    const size = keepsServers ? members.length : random.pick([4, 4, 4, 4, 4, 4, 5, 6, 7]);
    const staying = keepsServers ? members : drawStaying(random, members, size, suspects);
    const removeServers = [...members.keys()].filter((index) => !staying.includes(members[index]));
    const next = migrates ? ++version : version;
    return {
      round: (round = random.between(round, rounds - 1)),
      headStart: random.between(0, 30),
      removeServers,
      addServers: size - staying.length,
      ...drawNewcomers(staying, size),
      ordering: swaps ? backends.reverse()[0] : undefined,
      application: migrates ? () => relay(next) : undefined,
    };
  }

  const changes = Array.from({ length: random.pick([1, 1, 2]) }, drawChange);
  const faultyServers = Object.fromEntries(
    founders.map(([place, faults]) => [place, meddling(random, faults)]),
  );
  return { options: { ...options, faultyServers }, forgetful, changes };
}
