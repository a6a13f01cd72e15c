import { createRequire } from 'node:module';

/** The native addon, for whoever can do without it. Throws if it was not built, or does not load. */
export function loadKernel(): unknown {
  return createRequire(import.meta.url)('../../build/key-sum.node');
}

/** Some of the kernel's system calls. Undefined without it, and on other systems than Linux. */
export function systemCalls<Calls extends object>(oneOfThem: keyof Calls): Calls | undefined {
  try {
    const calls = loadKernel() as Calls;
    return oneOfThem in calls ? calls : undefined;
  } catch {
    return undefined;
  }
}
