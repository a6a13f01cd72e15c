/** The `actors` option has always spelled these names as identifiers, as the exports must. */
const IDENTIFIERS = {
  'batch-store': 'batchStore',
  'garbage-collector': 'garbageCollector',
  'state-transfer': 'stateTransfer',
  'witness-collector': 'witnessCollector',
} as const;
type Identifiers = typeof IDENTIFIERS;

/** The same actors, each under all of its spellings. */
export type AllSpellings<Actors> = Actors & {
  [Name in keyof Actors & keyof Identifiers as Identifiers[Name]]: Actors[Name];
};

/** An actor's name, and any other spelling that means the same actor. */
export function spellingsOf(name: string): string[] {
  return Object.hasOwn(IDENTIFIERS, name) ? [name, IDENTIFIERS[name as keyof Identifiers]] : [name];
}
