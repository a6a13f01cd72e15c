/** Piscina tries `require` first, and Node aborts the process if a worker is ended while that loads an ES module. */
const IMPORT_ONLY = '--no-experimental-require-module';

/** Of the parent's flags only the profiler's are passed on: others, such as --input-type, break a worker. */
export function workerFlags(): string[] {
  const profiler = process.execArgv.filter((flag) => flag.startsWith('--cpu-prof'));
  return process.allowedNodeEnvironmentFlags.has(IMPORT_ONLY) ? [...profiler, IMPORT_ONLY] : profiler;
}
