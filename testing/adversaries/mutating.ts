import type { Message } from '../../actors/runtime/actor.js';
import type { GeneralAdversary } from '../adversary.js';
import { alter } from './alter.js';
import { type Line, tapBroker, tapClient, tapServer } from './line.js';
import { clientNotary, serverNotary, signOrdering } from './notaries.js';
import { seated } from './seat.js';

const REMEMBERED_PER_TYPE = 6;
const ATTEMPTS = 4;
/** A node that lies seldom is heard for longer. */
const RATES = [0.05, 0.15, 0.4];
/** A message that comes once a view or once an outage would otherwise hardly ever be changed. */
const FIRST_OF_A_TYPE = 3;

interface Mutator<M> {
  readonly send: Line<M>['send'];
  /** Adds to the messages that may be replayed or borrowed from. */
  readonly remember: (message: M) => void;
}

function mutator<M extends Message>(
  { format, random, send }: Line<M>,
  sign: (message: M) => M = (message) => message,
): Mutator<M> {
  const rate = random.pick(RATES);
  const memory = new Map<string, M[]>();
  const counts = new Map<string, number>();

  function remember(message: M): void {
    const known = memory.get(message.type) ?? [];
    memory.set(message.type, known);
    // Overwriting at random keeps a few that are very old.
    known[known.length < REMEMBERED_PER_TYPE ? known.length : random.between(0, known.length - 1)] = message;
  }

  /** Undefined if the change came to nothing, or does not fit the format. */
  function attempt(message: M, earlier: readonly M[]): M | undefined {
    try {
      const altered = format.decode(format.encode(alter(random, message, earlier)))!;
      // Signing would undo a change to the signature itself.
      const original = format.encode(message);
      return [sign(altered), altered].find((mutant) => !format.encode(mutant).equals(original));
    } catch {
      return undefined;
    }
  }

  function mutantOf(message: M): M | undefined {
    const earlier = [...memory.values()].flat();
    if (earlier.length > 0 && random.chance(0.25)) {
      const old = random.pick((random.chance(0.5) && memory.get(message.type)) || earlier);
      return sign(old);
    }
    let mutant: M | undefined;
    for (let i = 0; i < ATTEMPTS && !mutant; i++) mutant = attempt(message, earlier);
    return mutant;
  }

  return {
    remember,
    send(to, message) {
      const count = (counts.get(message.type) ?? 0) + 1;
      counts.set(message.type, count);
      const mutant =
        to.length > 0 && random.chance(count <= FIRST_OF_A_TYPE ? 0.5 : rate) && mutantOf(message);
      remember(message);
      if (!mutant) return send(to, message);
      const some = random.chance(0.5) ? to : to.filter(() => random.chance(0.5));
      const deceived = some.length > 0 ? some : to;
      // The deceived get the truth before the lie, after it, or never.
      const truth = random.pick(['before', 'after', 'never', 'never']);
      send(truth === 'before' ? to : to.filter((peer) => !deceived.includes(peer)), message);
      send(deceived, mutant);
      if (truth === 'after') send(deceived, message);
    },
  };
}

/** Now and then changes one field of its own message, or replays an old one, and signs it again. */
export const mutating: GeneralAdversary = {
  ordering: (honest) =>
    seated(honest, (seat) => {
      const { send, remember } = mutator(seat, (message) => signOrdering(seat, message));
      return { send, receive: (from, message) => (remember(message), seat.receive(from, message)) };
    }),
  server(means) {
    const { sign, listen } = serverNotary(means);
    return { ordering: mutating.ordering, actors: tapServer((line) => mutator(line, sign).send, listen) };
  },
  broker: () =>
    tapBroker(
      (line) => mutator(line).send,
      (line) => mutator(line).send,
    ),
  client(means) {
    const { sign, listen } = clientNotary(means);
    return tapClient((line) => mutator(line, sign).send, listen);
  },
};
