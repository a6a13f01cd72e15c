/** Every adversary, by name. */
import type {
  BrokerAdversary,
  ClientAdversary,
  Means,
  OrderingAdversary,
  ServerAdversary,
} from '../adversary.js';
import { hasKnownMessages } from '../ordering/dialects.js';
import type { Random } from '../world/random.js';
import { doubleListingBroker, forgingBroker, inflatingBroker } from './altering-brokers.js';
import { badShares, badVotes } from './bad-shares.js';
import { censor } from './censor.js';
import { delaying } from './delaying.js';
import { drippingPages, drippingSource } from './dripping-source.js';
import { equivocatingLeader } from './equivocating-leader.js';
import { falsePongs } from './false-pongs.js';
import { falseResults, resultForgingBroker } from './false-results.js';
import { falseWitness } from './false-witness.js';
import { inflatingClient, lyingClient, silentClient } from './faulty-clients.js';
import { pumpingBroker, reorderingBroker, signUpForgingBroker } from './flooding-brokers.js';
import { certificateFlood, forgeryFlood, pageFlood, requestFlood } from './flooding-servers.js';
import { forkingLeader } from './forking-leader.js';
import { mutating } from './mutating.js';
import { muteServer } from './mute-server.js';
import { replayingBroker } from './replaying-broker.js';
import { scheduledTwins } from './scheduled-twins.js';
import { adaptiveLeader, slowLeader } from './slow-leader.js';
import { busyWitness, lateWitness, slowLink } from './slow-servers.js';
import { creepingBroker, leaderShunningBroker, slowBroker, stingyBroker } from './stalling-brokers.js';
import {
  creepingClient,
  dawdlingClient,
  fitfulClient,
  impostorClient,
  LAST_MOMENT_MS,
  lateClient,
  signUpForgingClient,
  spoilingClient,
} from './troublesome-clients.js';
import { twins } from './twins.js';
import { viewEnder } from './view-ender.js';
import { withheldAccepts } from './withheld-accepts.js';
import { wrongSource } from './wrong-source.js';

type Catalogue<Adversary> = Readonly<Record<string, Adversary>>;

/** Those that know no particular bug. */
const GENERAL = ['delaying', 'mutating', 'scheduled-twins'];

/** For a bare built-in backend. */
export const ORDERING_ADVERSARIES: Catalogue<OrderingAdversary> = {
  delaying: delaying.ordering,
  mutating: mutating.ordering,
  'scheduled-twins': (honest) => scheduledTwins(honest),
  twins: (honest) => twins(honest),
  censor: (honest) => censor(honest, (payload) => payload.at(-1)! % 2 === 0),
  'equivocating-leader': (honest) => equivocatingLeader(honest),
  'forking-leader': forkingLeader,
  'slow-leader': slowLeader,
  'adaptive-leader': adaptiveLeader,
  'false-pongs': falsePongs,
  'view-ender': viewEnder,
  'withheld-accepts': withheldAccepts,
  'dripping-source': drippingPages,
  'bad-shares': badVotes,
  'request-flood': pageFlood,
  'forgery-flood': certificateFlood,
};

function inOrdering(adversary: OrderingAdversary): ServerAdversary {
  return (means) => ({ ordering: (honest) => adversary(honest, means) });
}

/** Each of the ordering layer's, widened to the whole server where it has more to do there, and the rest. */
export const SERVER_ADVERSARIES: Catalogue<ServerAdversary> = {
  ...Object.fromEntries(
    Object.entries(ORDERING_ADVERSARIES).map(([name, adversary]) => [name, inOrdering(adversary)]),
  ),
  delaying: delaying.server,
  mutating: mutating.server,
  censor: inOrdering((honest) => censor(honest)),
  'dripping-source': drippingSource,
  'bad-shares': badShares,
  'request-flood': requestFlood,
  'forgery-flood': forgeryFlood,
  mute: muteServer,
  'false-witness': falseWitness,
  'wrong-source': wrongSource,
  'false-results': falseResults,
  'busy-witness': busyWitness,
  'late-witness': lateWitness(100),
  'last-moment-witness': lateWitness(900),
  'slow-link': slowLink(150),
};

/** Those that never read or write a backend's messages. */
const FOR_ANY_BACKEND = [
  'scheduled-twins',
  'twins',
  'censor',
  'mute',
  'false-witness',
  'wrong-source',
  'false-results',
  'busy-witness',
  'late-witness',
  'last-moment-witness',
];

/** The faulty servers that can run on the backend of that name. */
export function serverAdversariesOf(backend: string): Catalogue<ServerAdversary> {
  if (hasKnownMessages(backend)) return SERVER_ADVERSARIES;
  return Object.fromEntries(FOR_ANY_BACKEND.map((name) => [name, SERVER_ADVERSARIES[name]]));
}

export const BROKER_ADVERSARIES: Catalogue<BrokerAdversary> = {
  delaying: delaying.broker,
  mutating: mutating.broker,
  replaying: replayingBroker,
  forging: forgingBroker,
  'double-listing': doubleListingBroker,
  inflating: inflatingBroker,
  'false-results': resultForgingBroker,
  slow: slowBroker,
  creeping: creepingBroker,
  'witnesses-only': stingyBroker,
  'followers-only': leaderShunningBroker,
  'tiny-batches': pumpingBroker,
  'repeated-orders': reorderingBroker(true),
  'unsigned-orders': reorderingBroker(false),
  'forged-sign-ups': signUpForgingBroker,
};

export const CLIENT_ADVERSARIES: Catalogue<ClientAdversary> = {
  delaying: delaying.client,
  mutating: mutating.client,
  silent: silentClient,
  'silent-crowd': silentClient,
  lying: lyingClient,
  inflating: inflatingClient,
  'late-shares': lateClient(100),
  'last-moment-shares': lateClient(LAST_MOMENT_MS),
  'creeping-shares': creepingClient,
  'fitful-shares': fitfulClient,
  'forged-sign-ups': signUpForgingClient,
  'false-introductions': impostorClient,
  spoiling: spoilingClient,
  'spoiling-undistilled': spoilingClient,
  dawdling: dawdlingClient,
};

/** For a campaign. Half of the draws go to the general adversaries. */
export function drawFrom<Adversary>(random: Random, catalogue: Catalogue<Adversary>): Adversary {
  const isGeneral = random.chance(0.5);
  return catalogue[
    random.pick(Object.keys(catalogue).filter((name) => GENERAL.includes(name) === isGeneral))
  ];
}

/** One whose floods are cut to a trickle. */
export function drawGentle<Faults>(
  random: Random,
  catalogue: Catalogue<(means: Means) => Faults>,
): (means: Means) => Faults {
  const adversary = drawFrom(random, catalogue);
  return (means) => adversary({ ...means, isGentle: true });
}
