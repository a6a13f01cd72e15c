import { ChopChopError } from '../../protocol/errors.js';

/** For each of a node's actors, a function that gets the standard one and returns the one to run. */
export type Overrides<Actors> = {
  readonly [Name in keyof Actors]?: (standard: Actors[Name]) => Actors[Name];
};

export function applyOverrides<Actors extends object>(
  standard: Actors,
  overrides: Overrides<Actors> = {},
): Actors {
  const actors = { ...standard };
  for (const name of Object.keys(overrides) as (keyof Actors & string)[]) {
    if (!(name in standard)) {
      const known = Object.keys(standard).join(', ');
      throw new ChopChopError('BAD_INPUT', `This node has no actor called ${name}. It has: ${known}.`);
    }
    actors[name] = overrides[name]?.(standard[name]) ?? standard[name];
  }
  return actors;
}
