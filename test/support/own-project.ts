import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { scratchFolder } from './cli.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));

export function writeFiles(folder, files) {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text);
  }
}

/**
 * A user's project. Its application counts messages, and imports chopchop, a package, and files of both module
 * kinds. Its backend, `mine`, is HotStuff.
 */
export function ownProject() {
  const folder = scratchFolder();
  writeFiles(folder, {
    'package.json': '{ "name": "mine", "type": "module" }',
    'secret.txt': 'Nothing imports this.',
    'src/$app.js': `
      import { readFileSync } from 'node:fs';
      import { ChopChopError } from 'chopchop';
      import shout from 'shout';
      import { encode } from './text.js';
      import legacy from '../legacy/index.js';
      const greeting = readFileSync(new URL('greeting.txt', import.meta.url), 'utf8');
      export default () => {
        let count = legacy.start;
        return {
          version: 2,
          execute: () => encode(++count),
          query: () => ({ count, greeting: shout(greeting), imported: ChopChopError.name }),
          snapshot: () => encode(count),
          restore: (bytes) => void (count = Number(Buffer.from(bytes))),
        };
      };`,
    'src/text.js': 'export const encode = (value) => Buffer.from(`${value}`);',
    'src/greeting.txt': 'hello',
    'legacy/package.json': '{ "type": "commonjs" }',
    'legacy/index.js': "module.exports = { start: require('./start') };",
    'legacy/start.json': '0',
    'mine.js': `
      import { hotstuff } from 'chopchop/ordering-hotstuff';
      export default () => ({ ...hotstuff(), name: 'mine' });`,
    'node_modules/shout/index.js': 'module.exports = (text) => text.toUpperCase();',
  });
  symlinkSync(root, join(folder, 'node_modules/chopchop'));
  return { folder, app: join(folder, 'src/$app.js'), ordering: join(folder, 'mine.js') };
}

export const stateAfter = (count) => ({ count, greeting: 'HELLO', imported: 'ChopChopError' });
