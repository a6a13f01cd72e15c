/** Traces and metrics once spelled these actors' names with hyphens, and programs and dashboards still may. */
const FORMER_NAMES = new Map([
  ['batchStore', 'batch-store'],
  ['garbageCollector', 'garbage-collector'],
  ['stateTransfer', 'state-transfer'],
  ['witnessCollector', 'witness-collector'],
]);

/** Whether two names are of one actor, in either spelling. */
export function isSameActor(a: string | undefined, b: string | undefined): boolean {
  return (FORMER_NAMES.get(a!) ?? a) === (FORMER_NAMES.get(b!) ?? b);
}

/** The same figures, which can be looked up by the former names too. Those are listed only if `enumerable`. */
export function withFormerNames(
  byActor: Readonly<Record<string, number>>,
  { enumerable = false } = {},
): Record<string, number> {
  const all = { ...byActor };
  for (const [name, former] of FORMER_NAMES) {
    if (name in byActor) Object.defineProperty(all, former, { value: byActor[name], enumerable });
  }
  return all;
}
