import { ChopChopError } from '../../protocol/errors.js';

/** For each of a node's actors, a function that gets the standard one and returns the one to run. */
export type Overrides<Actors> = {
  readonly [Name in keyof Actors]?: (standard: Actors[Name]) => Actors[Name];
};

export function checkOverrides(overrides: object, names: readonly string[]): void {
  const unknown = Object.keys(overrides).find((name) => !names.includes(name));
  if (!unknown) return;
  throw new ChopChopError(
    'BAD_INPUT',
    `This node has no actor called ${unknown}. It has: ${names.join(', ')}.`,
  );
}
