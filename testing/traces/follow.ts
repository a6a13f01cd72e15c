/**
 * An event belongs to a message's journey if it is one of its steps or holds one of its marks, if it lies on
 * the chain of causes between two such events, or if it follows from one and is about no other message.
 */
import type { Broadcast } from '../../actors/client/broadcaster.js';
import type { TraceEvent } from '../../actors/runtime/tracer.js';
import { HASH_BYTES, hex } from '../../protocol/bytes.js';
import { typeOf } from '../trace.js';
import { bytesIn, Marks } from './marks.js';
import { ownSteps, type StepEvent } from './own-steps.js';

interface Clue {
  readonly event: TraceEvent;
  readonly cause: Clue | undefined;
  /** Whose message the event is about, by its own content. */
  readonly owner: 'own' | 'other' | undefined;
  /** For each hash in an event with no owner, the first event to name it. That ties a vote to its round. */
  readonly firstNamers: Clue[];
  isKept: boolean;
}

const isOutput = ({ kind }: TraceEvent): boolean => kind === 'step' || kind === 'emitted';
const sortOf = (event: TraceEvent): string => `${event.actor} ${event.kind} ${typeOf(event)}`;

/** From the message's first step on, without the events of other clients. */
function gatherClues(events: readonly TraceEvent[], steps: readonly StepEvent[], receiptId: number): Clue[] {
  const own = new Set<TraceEvent | undefined>(steps);
  const marks = new Marks(events, own, receiptId);
  const otherClients = new Set(
    events.filter((event) => event.kind === 'step' && event.step === 1).map(({ node }) => node),
  );
  otherClients.delete(steps[0].node);
  const clues = new Map<number | undefined, Clue>();
  const namers = new Map<string, Clue>();
  for (const event of events.slice(events.indexOf(steps[0]))) {
    if (otherClients.has(event.node)) continue;
    const cause = clues.get(event.cause);
    const contents = 'message' in event ? bytesIn(event.message) : [];
    // A certificate's replies hold paths to the batch's root, but not the root.
    const isOwn = own.has(event) || (own.has(cause?.event) && typeOf(event) === 'replies');
    const owner = isOwn ? 'own' : event.kind === 'step' ? 'other' : marks.ownerOf(contents, event.id);
    const clue: Clue = { event, cause, owner, firstNamers: [], isKept: owner === 'own' };
    for (const name of owner ? [] : contents.filter(({ length }) => length === HASH_BYTES).map(hex)) {
      if (!namers.has(name)) namers.set(name, clue);
      clue.firstNamers.push(namers.get(name)!);
    }
    clues.set(event.id, clue);
  }
  return [...clues.values()];
}

/** The id of the arrival that got the batch decided. Rounds that begin after it are for other batches. */
function decisiveId(ordered: Clue | undefined): number {
  let clue = ordered;
  while (clue?.cause && clue.cause.event.node === clue.event.node) clue = clue.cause;
  return clue?.event.id ?? Infinity;
}

/**
 * Keeps the causes that lead from one of the message's events to another, and returns the sorts of event that
 * the message had to wait for. Until it is ordered that includes rounds of other batches, as in a chained backend.
 */
function keepCauses(clues: readonly Clue[], orderedId: number): Set<string> {
  const awaited = new Set<string>();
  for (const { event, cause } of clues.filter(({ owner }) => owner === 'own')) {
    let link = cause;
    // One turn may take the same step for several batches.
    while (isOutput(event) && link?.owner === 'other' && link.event.kind === 'step') link = link.cause;
    const chain: Clue[] = [];
    for (; link && !link.isKept; link = link.cause) {
      if (link.owner === 'other' && (link.event.kind === 'step' || link.event.id > orderedId)) break;
      awaited.add(sortOf(link.event));
      chain.push(link);
    }
    // Where the chain breaks, as it does across real sockets, a step still shows what began its turn.
    const began = event.kind === 'step' ? chain.slice(0, 1).filter(({ owner }) => !owner) : [];
    for (const between of link?.isKept ? chain : began) {
      between.isKept = true;
      if (between.firstNamers.length === 1) between.firstNamers[0].isKept = true;
    }
  }
  return awaited;
}

/** Keeps what follows from the kept events, such as the votes beyond a quorum, but not each ping that they set off. */
function keepEffects(
  clues: readonly Clue[],
  awaited: ReadonlySet<string>,
  { decidedId, receiptId }: { decidedId: number; receiptId: number },
): void {
  /** What an actor did about one of the message's events or rounds, at once or after a wait. */
  const answers = new Set<Clue | undefined>();
  for (const clue of clues) {
    const { event, cause, owner, firstNamers } = clue;
    if (event.kind === 'received' && cause?.isKept && cause.event.kind === 'emitted') clue.isKept = true;
    if (owner) continue;
    const [isUndecided, isPending] = [event.id < decidedId, event.id < receiptId];
    const isPrompted =
      cause?.isKept && (cause.owner === 'own' || cause.firstNamers.length > 0 || answers.has(cause));
    if (isPrompted && (isOutput(event) || (event.kind === 'woke' && isPending))) answers.add(clue);
    // Of a message that has no receipt, there is no telling what it would have waited for.
    const matters = isPending && (receiptId === Infinity || awaited.has(sortOf(event)));
    const follows = answers.has(clue) || (matters && cause !== undefined && cause.isKept);

    const earlier = firstNamers.filter((namer) => namer !== clue);
    const isInKeptRound = earlier.some(({ isKept }) => isKept);
    if (firstNamers.length === 0) clue.isKept ||= follows;
    else if (earlier.length === 0) clue.isKept ||= follows && (isUndecided || cause?.event.kind === 'step');
    // A proposal names earlier rounds too, so after the decision only a vote's one hash counts.
    else clue.isKept ||= isInKeptRound && (isUndecided || (isPending && firstNamers.length === 1));
  }
}

/** The message's way to the broadcaster, if a user's actors stand before it. Otherwise a journey starts at step 1. */
function approach(events: readonly TraceEvent[], first: StepEvent, bytes: Buffer): TraceEvent[] {
  const way = events.slice(0, events.indexOf(first)).filter((event) => {
    if (event.node !== first.node || !('message' in event) || event.message.type !== 'broadcast')
      return false;
    return (event.message as Broadcast).messages.some((message) => bytes.equals(message));
  });
  const arrival = way.findIndex(({ actor }) => actor === first.actor);
  return arrival > 0 ? way.slice(0, arrival + 1) : [];
}

/**
 * One message's journey: the paper's steps, and what each actor on its way took and emitted, the ordering
 * backend's rounds included. Actors and backends of your own show up with no code for it. If the client
 * broadcast the same bytes more than once, it is the first of them; if never, the journey is empty.
 */
export function follow(
  events: readonly TraceEvent[],
  { client, message }: { client: number; message: Uint8Array | string },
): TraceEvent[] {
  const steps = ownSteps(events, client, Buffer.from(message));
  if (steps.length === 0) return [];
  const [orderedId, receiptId] = [13, 19].map((n) => steps.find(({ step }) => step === n)?.id ?? Infinity);
  const clues = gatherClues(events, steps, receiptId);
  const decidedId = decisiveId(clues.find(({ event }) => event.id === orderedId));
  keepEffects(clues, keepCauses(clues, orderedId), { decidedId, receiptId });

  // A timer that rang for nothing is no part of the story.
  const fruitful = new Set<Clue | undefined>();
  const journey = clues.toReversed().filter((clue) => {
    const isShown = clue.isKept && (clue.event.kind !== 'woke' || fruitful.has(clue));
    if (isShown) fruitful.add(clue.cause);
    return isShown;
  });
  return [
    ...approach(events, steps[0], Buffer.from(message)),
    ...journey.reverse().map(({ event }) => event),
  ];
}
