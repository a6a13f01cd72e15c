import { existsSync, readdirSync, readFileSync } from 'node:fs';

const TASKS = '/proc/self/task';
const OWN_PREFIX = 'chopchop-';

/**
 * The CPU time of each of this process's threads, in milliseconds. Linux only; otherwise empty. The names are `main`,
 * `disk`, `lanes`, `worker-0` and so on, and `runtime-0` and so on for the compilers, collectors and pool of Node itself.
 */
export function threadCpuMs(): Record<string, number> {
  if (!existsSync(TASKS)) return {};
  const counts = new Map<string, number>();
  const numbered = (kind: string): string =>
    `${kind}-${counts.set(kind, (counts.get(kind) ?? -1) + 1).get(kind)}`;
  const ids = readdirSync(TASKS)
    .map(Number)
    .sort((a, b) => a - b);
  return Object.fromEntries(
    ids.map((id) => {
      const [command, times] = ['comm', 'schedstat'].map((file) =>
        readFileSync(`${TASKS}/${id}/${file}`, 'latin1').trim(),
      );
      const role =
        id === process.pid
          ? 'main'
          : command.startsWith(OWN_PREFIX)
            ? command.slice(OWN_PREFIX.length)
            : 'runtime';
      return [role === 'worker' || role === 'runtime' ? numbered(role) : role, parseInt(times) / 1e6];
    }),
  );
}

/** What each thread spent between two readings, divided by `units`. */
export function threadsSpent(
  before: Readonly<Record<string, number>>,
  after: Readonly<Record<string, number>>,
  units: number,
): Record<string, number> {
  return Object.fromEntries(
    Object.entries(after).map(([name, ms]) => [name, (ms - (before[name] ?? 0)) / units]),
  );
}

/** Only the workers' time counts as divisible; `bench replay` shows that it is. */
export const isWorker = (name: string): boolean => name.startsWith('worker');

export const isRuntime = (name: string): boolean => name.startsWith('runtime');

export function totalOf(threads: Readonly<Record<string, number>>, test: (name: string) => boolean): number {
  return Object.entries(threads).reduce((sum, [name, ms]) => sum + (test(name) ? ms : 0), 0);
}
