import { fork } from 'node:child_process';
import { once } from 'node:events';
import type { NodeSettings, Sample } from './node-process.js';
import type { TemporaryFolder } from './temporary-folder.js';

/** A node that a benchmark measures, on this host or on another. */
export interface MeasuredNode {
  sample(): Promise<Sample>;
  /** Resolves once it has ended. */
  stop(signal?: 'SIGKILL'): Promise<void>;
}

/** Starts a node in a process of its own, which ends with this one. `onEnd` is called if it ends unasked. */
export function forkNode(
  settings: NodeSettings,
  { hold }: TemporaryFolder,
  onEnd: () => void,
  profile?: string,
): MeasuredNode & { readonly running: Promise<unknown> } {
  const child = fork(new URL('./node-process.js', import.meta.url), [JSON.stringify(settings)], {
    execArgv: profile ? ['--cpu-prof', `--cpu-prof-dir=${profile}`] : [],
    stdio: ['ignore', 'ignore', 'inherit', 'ipc', hold],
    serialization: 'advanced',
  });
  const exited = new Promise((resolve) => child.once('exit', onEnd).once('exit', resolve));
  return {
    running: once(child, 'message'),
    sample: async () => (child.send('sample'), (await once(child, 'message'))[0]),
    async stop(signal) {
      child.off('exit', onEnd);
      if (signal) child.kill(signal);
      else if (child.connected) child.disconnect();
      await exited;
    },
  };
}
