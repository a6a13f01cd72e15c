import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { benchChange, type ChangeRow } from '../../bench/change.js';
import { loadBackend } from '../../nodes/backend-module.js';
import { readNodeFolder, writeKeys } from '../../nodes/node-folder.js';
import { moduleArguments } from '../modules.js';
import { interrupted, note, print } from '../output.js';
import { ProcessCluster, roleOf } from '../process-cluster.js';

const NEXT_VERSION = fileURLToPath(new URL('../../bench/next-version.js', import.meta.url));

export async function change(flags: { ordering: string; json?: boolean }): Promise<void> {
  const { name: ordering } = await loadBackend(flags.ordering);
  const cluster = await ProcessCluster.temporary({ ordering });
  const { folder, membership } = cluster;
  const changeFileOf = (name: string): string => join(folder, name, 'change.json');
  const founders = cluster.names.filter((name) => roleOf(name) === 'server');
  const held = moduleArguments({ app: [membership.app, NEXT_VERSION], ordering: [flags.ordering] });
  cluster.argumentsOf = (name) => {
    const own = founders.includes(name) ? held : [...held, '--change', changeFileOf(name)];
    return ['--log-level', 'error', ...(roleOf(name) === 'server' ? own : [])];
  };

  async function run(): Promise<ChangeRow[]> {
    const seeds = await Promise.all(
      founders.map(async (name) => (await readNodeFolder(join(folder, name))).seed),
    );
    const everyone = [...seeds];
    const nameOf = (seed: Uint8Array): string => `server-${everyone.indexOf(seed)}`;
    function startNewcomer(seed: Buffer, text: string): Promise<void> {
      everyone.push(seed);
      writeKeys(join(folder, nameOf(seed)), seed, undefined);
      writeFileSync(changeFileOf(nameOf(seed)), text);
      return cluster.start(nameOf(seed));
    }
    await cluster.start();
    return benchChange(
      { membership, seeds, startNewcomer, stopServer: (seed) => cluster.kill(nameOf(seed), 'SIGTERM') },
      { ordering: { name: ordering === 'hotstuff' ? 'bftsmart' : 'hotstuff' }, report: note },
    );
  }
  const stopped = interrupted().then(() => Promise.reject(new Error('Interrupted.')));
  const rows = await Promise.race([stopped, run()]).finally(() => cluster.stop());
  if (flags.json) return print(JSON.stringify({ ordering, rows }));

  const printLine = (name: string, cells: readonly string[]): Promise<void> =>
    print(name.padEnd(26) + cells.map((cell) => cell.padStart(18)).join(''));
  await printLine('change', ['pause ms', 'usual gap ms', 'longest usual ms']);
  for (const { change: name, pauseMs, usualGapMs, longestUsualGapMs } of rows)
    await printLine(
      name,
      [pauseMs, usualGapMs, longestUsualGapMs].map((ms) => ms.toFixed(0)),
    );
}
