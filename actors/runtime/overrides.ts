import { ChopChopError } from '../../protocol/errors.js';

/** For each of a node's actors, a function that gets the standard one and returns the one to run. */
export type Overrides<Actors> = {
  readonly [Name in keyof Actors]?: (standard: Actors[Name]) => Actors[Name];
};

export function applyOverrides<Actors extends object, Context>(
  behaviours: { readonly [Name in keyof Actors]: (context: Context) => Actors[Name] },
  context: Context,
  overrides: Overrides<Actors> = {},
): Actors {
  const names = Object.keys(behaviours) as (keyof Actors)[];
  const unknown = Object.keys(overrides).find((name) => !(name in behaviours));
  if (unknown) {
    throw new ChopChopError(
      'BAD_INPUT',
      `This node has no actor called ${unknown}. It has: ${names.join(', ')}.`,
    );
  }
  const actors = {} as Actors;
  for (const name of names) {
    const standard = behaviours[name](context);
    actors[name] = overrides[name]?.(standard) ?? standard;
  }
  return actors;
}
