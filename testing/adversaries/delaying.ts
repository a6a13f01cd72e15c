import type { Message } from '../../actors/runtime/actor.js';
import type { GeneralAdversary } from '../adversary.js';
import type { Random } from '../world/random.js';
import { type Line, tapBroker, tapClient, tapServer } from './line.js';
import { seated } from './seat.js';

/**
 * The default waits: a leader's slack, a batch's linger, a retrieval's grace, a resend, a witness or a
 * reduction, a leader, a client's patience, a download, a busy witness, and a leader at the cap.
 */
const TIMEOUTS_MS = [20, 50, 200, 500, 1000, 1500, 2500, 8000, 10_000, 24_000];
const PLAN_LIFETIMES_MS = [500, 2000, 8000];

/** What becomes of the messages of one type. An infinite delay is a loss. */
interface Fate {
  readonly delayMs: number;
  readonly shareOfPeers: number;
  readonly isVictim: Map<number, boolean>;
}

function drawFate(random: Random): Fate {
  // The shorter of two, since the short waits are the ones on every message's path.
  const timeoutMs = Math.min(random.pick(TIMEOUTS_MS), random.pick(TIMEOUTS_MS));
  const justUnderMs = timeoutMs - random.between(1, Math.min(timeoutMs / 5, 200));
  return {
    delayMs: random.pick([justUnderMs, justUnderMs, random.between(1, timeoutMs), Infinity]),
    shareOfPeers: random.pick([0, 0, 0.3, 0.6, 1]),
    isVictim: new Map(),
  };
}

function delay<M extends Message>({ random, now, after, send }: Line<M>): Line<M>['send'] {
  const plan = new Map<string, Fate>();
  let planEndsMs = 0;
  return (to, message) => {
    if (now() >= planEndsMs) {
      plan.clear();
      planEndsMs = now() + random.pick(PLAN_LIFETIMES_MS);
    }
    if (!plan.has(message.type)) plan.set(message.type, drawFate(random));
    const { delayMs, shareOfPeers, isVictim } = plan.get(message.type)!;
    for (const peer of to) if (!isVictim.has(peer)) isVictim.set(peer, random.chance(shareOfPeers));
    const victims = to.filter((peer) => isVictim.get(peer));
    const spared = to.filter((peer) => !isVictim.get(peer));
    send(spared, message);
    if (victims.length > 0 && delayMs < Infinity) after(delayMs, () => send(victims, message));
  };
}

/** Delays or drops some types of message to some peers, and draws its choices anew now and then. */
export const delaying: GeneralAdversary = {
  ordering: (honest) => seated(honest, (seat) => ({ send: delay(seat) })),
  server: () => ({ ordering: delaying.ordering, actors: tapServer(delay) }),
  broker: () => tapBroker(delay, delay),
  client: () => tapClient(delay),
};
