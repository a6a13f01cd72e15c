import { ChopChopError } from '../../protocol/errors.js';
import type { Behaviour, Handlers, Message, Self } from './actor.js';
import { spellingsOf } from './spellings.js';

/** For each of a node's actors, a function that gets the standard one and returns the one to run. */
export type Overrides<Actors> = {
  readonly [Name in keyof Actors]?: (standard: Actors[Name]) => Actors[Name];
};

export function checkOverrides(overrides: object, names: readonly string[]): void {
  const unknown = Object.keys(overrides).find((name) => !names.flatMap(spellingsOf).includes(name));
  if (!unknown) return;
  throw new ChopChopError(
    'BAD_INPUT',
    `This node has no actor called ${unknown}. It has: ${names.join(', ')}.`,
  );
}

/** The types of message that an actor has gained since overrides for it were first written. */
export interface Additions {
  readonly takes?: readonly string[];
  readonly emits?: readonly string[];
}

/** A behaviour as an override sees it: without its additions. */
export type Without<B, Added extends Message> =
  B extends Behaviour<infer In, infer Out> ? Behaviour<Exclude<In, Added>, Exclude<Out, Added>> : never;

export type AnyBehaviour = Behaviour<Message, Message>;
type Override = (standard: AnyBehaviour) => AnyBehaviour;

/** An actor has two if both of its spellings are used, as when an adversary joins a user's overrides. */
export function overridesOf(overrides: Overrides<Record<string, AnyBehaviour>>, name: string): Override[] {
  return spellingsOf(name).flatMap((key) => (Object.hasOwn(overrides, key) && overrides[key]) || []);
}

function overridden(standard: AnyBehaviour, override: Override): AnyBehaviour {
  const changed = typeof override === 'function' ? (override(standard) ?? standard) : undefined;
  if (typeof changed?.start === 'function') return changed;
  throw new ChopChopError(
    'BAD_INPUT',
    `The override of ${standard.name} must be a function that returns an object with a start function.`,
  );
}

/**
 * Additions go round the override, straight to and from the actor that it wraps, so that it never meets a message
 * that it was not written for. If it wraps none, they are dropped.
 */
export function applyOverride(
  standard: AnyBehaviour,
  override: Override,
  additions?: Additions,
): AnyBehaviour {
  if (!additions) return overridden(standard, override);
  const { takes = [], emits = [] } = additions;
  let outermost: Self<Message>;
  let innermost: Handlers<Message> | undefined;
  const shown = withStart(standard, (self) => {
    const emit = (message: Message): void => (emits.includes(message.type) ? outermost : self).emit(message);
    innermost = standard.start({ ...self, emit });
    return Object.fromEntries(Object.entries(innermost).filter(([type]) => !takes.includes(type)));
  });
  const changed = overridden(shown, override);
  const bypass = takes.map((type) => [type, (message: Message) => innermost?.[type](message)]);
  return withStart(changed, (self) =>
    Object.assign(changed.start((outermost = self)), Object.fromEntries(bypass)),
  );
}

/** The same name and bounds with another `start`. */
export function withStart(
  { name, capacity, capacityPerSender }: AnyBehaviour,
  start: AnyBehaviour['start'],
): AnyBehaviour {
  return { name, capacity, capacityPerSender, start };
}
