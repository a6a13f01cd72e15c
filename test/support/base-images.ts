/** Stand-ins for the Dockerfile's base images, made of this machine's Debian files, so that no registry is needed. */
import assert from 'node:assert/strict';
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from './cli.js';
import { exec } from './docker.js';
import { writeFiles } from './own-project.js';
import { installTools } from './tools.js';

const lines = (text) => text.trim().split('\n');

/** The files of these packages, with the libraries that their programs and Node load. */
async function filesOf(packages, node) {
  const files = lines(await exec('dpkg', ['--listfiles', ...packages])).filter(
    (path) => !path.startsWith('/usr/share') && existsSync(path) && statSync(path).isFile(),
  );
  const programs = [node, ...files.filter((path) => statSync(path).mode & 0o100)];
  // ldd fails on the scripts among them.
  const linked = await exec('sh', ['-c', 'ldd "$@" 2>/dev/null || true', 'sh', ...programs]);
  const libraries = Array.from(linked.matchAll(/\s(\/\S+) \(0x/g), ([, path]) => path);
  const all = [...files, ...libraries].flatMap((path) => [path, realpathSync(path)]);
  return [...new Set(all.map((path) => path.replace(/^\/(usr\/)?(bin|sbin|lib|lib64)\//, '/usr/$2/')))];
}

function skeleton() {
  const folder = scratchFolder();
  writeFiles(folder, {
    'etc/passwd': 'root:x:0:0::/root:/bin/sh\nnode:x:1000:1000::/home/node:/bin/sh\n',
    'etc/group': 'root:x:0:\nnode:x:1000:\n',
  });
  for (const name of ['bin', 'sbin', 'lib', 'lib64']) symlinkSync(`usr/${name}`, join(folder, name));
  for (const name of ['usr/local/bin', 'root', 'tmp']) mkdirSync(join(folder, name), { recursive: true });
  chmodSync(join(folder, 'tmp'), 0o1777);
  chmodSync(folder, 0o755);
  return folder;
}

async function importImage(docker, name, folder, files, variables = []) {
  const [list, archive] = ['list', 'image.tar'].map((file) => join(scratchFolder(), file));
  writeFileSync(list, files.map((path) => path.slice(1)).join('\n'));
  await exec('tar', ['-cf', archive, '-C', folder, '.', '-C', '/', '-T', list]);
  const changes = ['PATH=/usr/local/bin:/usr/bin', ...variables].flatMap((each) => [
    '--change',
    `ENV ${each}`,
  ]);
  await docker('import', ...changes, archive, name);
  rmSync(archive);
}

export async function importBaseImages(docker, root) {
  const { maintainedNode, currentNpm } = installTools();
  const node = join(maintainedNode, 'bin/node');
  const [full, slim] = readFileSync(join(root, 'Dockerfile'), 'utf8').match(/(?<=^FROM )\S+/gm);
  const major = /\d+/.exec(await exec(node, ['--version']))[0];
  for (const name of [full, slim])
    assert.ok(name.startsWith(`node:${major}-`), `.ci/tools has no Node for ${name}.`);

  const folder = skeleton();
  const basics = ['dash', 'coreutils', 'libc6'];
  cpSync(node, join(folder, 'usr/local/bin/node'));
  await importImage(docker, slim, folder, await filesOf(basics, node));

  cpSync(join(maintainedNode, 'include'), join(folder, 'usr/local/include'), { recursive: true });
  cpSync(currentNpm, join(folder, 'usr/local/npm'), { recursive: true });
  symlinkSync('../npm/bin/npm-cli.js', join(folder, 'usr/local/bin/npm'));
  symlinkSync('/usr/bin/gcc', join(folder, 'usr/local/bin/cc'));
  // In place of a registry, the image's npm has a cache of just what the lock file names.
  const project = scratchFolder();
  for (const file of ['package.json', 'package-lock.json']) cpSync(join(root, file), join(project, file));
  const npm = (...args) => exec(node, [join(currentNpm, 'bin/npm-cli.js'), ...args], { cwd: project });
  await npm('ci', '--ignore-scripts', '--cache', join(folder, 'root/.npm'));
  const registry = (await npm('config', 'get', 'registry')).trim();

  const gcc = (await exec('gcc', ['-dumpversion'])).trim();
  const binutils = `binutils-${(await exec('gcc', ['-dumpmachine'])).trim().replace('_', '-')}`;
  const compiler = ['gcc', `gcc-${gcc}`, `cpp-${gcc}`, `libgcc-${gcc}-dev`, 'binutils', binutils];
  const files = await filesOf([...basics, ...compiler, 'libc6-dev', 'linux-libc-dev'], node);
  await importImage(docker, full, folder, files, [
    'npm_config_offline=true',
    `npm_config_registry=${registry}`,
  ]);
}
