import type { OrderingBackend } from '../actors/ordering/port.js';
import type { TraceEvent } from '../actors/runtime/tracer.js';
import { commandLine } from '../nodes/text.js';
import { asError } from '../protocol/errors.js';
import {
  BROKER_ADVERSARIES,
  CLIENT_ADVERSARIES,
  drawGentle,
  serverAdversariesOf,
} from './adversaries/catalogue.js';
import { useRetiredKeys } from './adversaries/retired-keys/index.js';
import { drawChanges, type PlannedChange } from './change-plan.js';
import { Operator } from './operator.js';
import { hasKnownMessages } from './ordering/dialects.js';
import { Model, relay } from './model.js';
import { simulate, type Simulation, type SimulationOptions } from './simulation.js';
import { Random } from './world/random.js';

const [ROUNDS, ROUNDS_WITH_RETIRED_KEYS] = [7, 2];
const KEEP_ALL_BYTES = 2 ** 30;
/** Few distinct messages, so that clients often repeat themselves. */
const MESSAGES = ['a', 'a', 'b', '', 'a message too long to be its own leaf'];

function drawCluster(
  random: Random,
  seed: number,
  ordering: OrderingBackend,
  correctServers: boolean,
): { options: SimulationOptions; forgetful: number[] } {
  const servers = random.pick([4, 4, 4, 4, 4, 5, 6, 7]);
  // Server 0 leads first, which is where a faulty server does the most harm.
  const first = random.chance(0.4) ? 0 : random.between(0, servers - 1);
  const suspects = Array.from(
    { length: correctServers ? 0 : Math.floor((servers - 1) / 3) },
    (_, i) => (first + i) % servers,
  );
  // A server that loses its disk counts among the f faulty ones until it has recovered.
  const forgetful = random.chance(0.25) ? suspects.splice(-1) : [];
  const byzantine = suspects.filter(() => random.chance(0.7));
  const delayMs = random.pick([1, 5, 40]);
  const options: SimulationOptions = {
    seed,
    servers,
    signatures: seed % 200 === 100 ? 'real' : 'cheap',
    computing: random.chance(0.5) ? 'timed' : 'free',
    workers: [undefined, 1, undefined, 2, 3][seed % 5],
    latencyMs: () => delayMs,
    application: () => relay(1),
    checkRestores: false,
    checkpointBytes: random.pick([40_000, 100_000, 2 ** 26]),
    server: { retentionBytes: random.pick([0, 20_000, KEEP_ALL_BYTES]) },
    broker: { tuning: { distilFrom: [1, 2, undefined][seed % 3] } },
    faultyServers: Object.fromEntries(
      byzantine.map((server) => [server, drawGentle(random, serverAdversariesOf(ordering.name))]),
    ),
    faultyBrokers: random.chance(0.5) ? { 0: drawGentle(random, BROKER_ADVERSARIES) } : {},
  };
  return { options, forgetful };
}

function strike(simulation: Simulation, random: Random, forgetful: readonly number[]): void {
  const { network, servers, brokers, clients } = simulation;
  const nodes = [...servers, ...servers, ...brokers, ...clients];
  const some = new Set(nodes.filter(() => random.chance(0.25)).map(({ name }) => name));
  const mend = (): void => simulation.heal();
  random.pick([
    mend,
    mend,
    mend,
    () => {},
    () => random.pick(nodes).crash(),
    () => random.pick(nodes).crash(),
    () => (nodes.forEach((node) => node.crash()), mend()),
    () => forgetful.forEach((place) => servers[place]?.wipe()),
    () => network.isolate(...some),
    () => network.cut((from, to) => some.has(from) && !some.has(to)),
    () =>
      (network.weather = {
        drop: random.pick([0, 0.05, 0.3]),
        duplicate: 0.1,
        jitterMs: random.pick([5, 100, 1500]),
      }),
    () => (random.pick(nodes).disk.flushMs = [5, 200]),
  ])();
}

export interface SeedOptions {
  /** What `--ordering` must say to replay the seed, if not the backend's name. */
  readonly choice?: string;
  /** Servers still crash, but none lies or loses its disk. */
  readonly correctServers?: boolean;
  readonly onEvent?: (event: TraceEvent) => void;
}

/** One run under faults drawn from the seed. It ends by healing them all and demanding every receipt. */
export async function runSeed(
  seed: number,
  ordering: OrderingBackend,
  { choice = ordering.name, correctServers = false, onEvent }: SeedOptions = {},
): Promise<Simulation> {
  const random = new Random(`campaign ${seed}`);
  const { options, forgetful, changes } = drawChanges(random.fork('changes'), {
    ...drawCluster(random, seed, ordering, correctServers),
    ordering,
    correctServers,
    rounds: ROUNDS,
    maySwap: choice === ordering.name && hasKnownMessages(choice),
  });
  const simulation = simulate({ ...options, ordering, trace: onEvent !== undefined });
  simulation.trace$.subscribe(onEvent);
  try {
    const [model, reader] = [new Model(simulation), await simulation.openReader()];
    const operator = new Operator(simulation);
    if (changes.length > 0 && options.server?.retentionBytes === KEEP_ALL_BYTES)
      model.followThroughout(reader);
    async function endure(rounds: number, planned: readonly PlannedChange[]): Promise<void> {
      for (let round = 0; round < rounds; round++) {
        for (const client of simulation.clients) {
          for (let left = random.pick([0, 1, 1, 2]); left > 0; left--)
            client.broadcast(random.pick(MESSAGES));
        }
        for (const change of planned) if (change.round === round) await operator.begin(change);
        // A short wait lands the fault in the middle of a broadcast.
        await simulation.runFor(random.between(0, 25 * simulation.network.latencyMs('', '')));
        strike(simulation, random, forgetful);
        if (random.chance(0.3)) model.query(reader);
        await operator.watchFor(random.pick([10, 200, 1000, 3000]));
      }
      simulation.heal();
      for (const client of simulation.clients) client.broadcast('last');
      await operator.finish();
      await simulation.settle();
    }

    for (let i = 0; i < 3; i++) simulation.connect();
    if (random.chance(0.4)) simulation.connect({ adversary: drawGentle(random, CLIENT_ADVERSARIES) });
    await endure(ROUNDS, changes);
    if (changes.some(({ removeServers }) => removeServers?.length) && random.chance(0.6)) {
      await operator.spreadTheNews(reader, forgetful);
      simulation.brokers[0].switchOff();
      await useRetiredKeys(simulation.leakRetiredKeys());
      // These are the nodes that must learn the most from others.
      for (const place of forgetful) simulation.servers[place].wipe();
      random.pick(simulation.clients).crash();
      simulation.heal();
      await endure(ROUNDS_WITH_RETIRED_KEYS, []);
    }
    model.query(reader);
    model.follow(reader);
    await model.conclude();
    return simulation;
  } catch (error) {
    const replay = `chopchop simulate --ordering ${commandLine(choice)} --seed ${seed}${correctServers ? ' --correct-servers' : ''}`;
    throw new Error(`${asError(error).message}. Replay it with: ${replay}`, { cause: error });
  } finally {
    await simulation.stop();
  }
}
