/** The pinned releases in .ci/tools, which no ordinary install fetches. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const folder = fileURLToPath(new URL('../../../.ci/tools', import.meta.url));

export function installTools() {
  execFileSync('npm', ['install', '--loglevel=error', '--prefer-offline'], {
    cwd: folder,
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  const of = (name) => join(folder, 'node_modules', name);
  return {
    /** Holds bin/node and include/. */
    maintainedNode: of(`node/node_modules/node-${process.platform}-${process.arch}`),
    currentNpm: of('npm-current'),
    npmOfNode20: of('npm-of-node-20'),
    pnpm: of('pnpm'),
    vite: of('vite'),
  };
}
