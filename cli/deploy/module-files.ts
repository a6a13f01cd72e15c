/** The files that a user's modules need in a container. Their whole folder will not do: it often holds keys. */
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { dirname, join, posix, relative, resolve, sep } from 'node:path';
import { badInput } from '../../nodes/text.js';
import type { ModuleFlags } from '../modules.js';

/** Far more than an application has. Links that form a circle would have no end. */
const MOST_FILES = 1000;
const SCRIPT = /\.[cm]?[jt]s$/;
/** Paths that are written out. A match in a comment costs at worst a spare file or a needless note. */
const IMPORT = /(?<![\w$.])(?:from|import|import\s*\(|require\s*\()\s*(['"])([^'"\n]+)\1/g;
const FILE_URL = /\bnew URL\(\s*(['"])([^'"\n]+)\1\s*,\s*import\.meta\.url/g;

export interface ModuleFiles {
  /** By their paths, with slashes, from the deepest folder that holds them all. */
  readonly files: ReadonlyMap<string, Buffer>;
  /** The modules' paths among those. */
  readonly entries: ModuleFlags;
  /** What they import that is neither among the files nor in the image. */
  readonly missing: readonly string[];
}

function isInImage(specifier: string): boolean {
  const { name, dependencies } = createRequire(import.meta.url)('../../../package.json');
  return (
    isBuiltin(specifier) ||
    [name, ...Object.keys(dependencies)].some((known) => `${specifier}/`.startsWith(`${known}/`))
  );
}

/** With the endings that `require` tries. */
function fileAt(path: string): string | undefined {
  return ['', '.js', '.json', `${sep}index.js`]
    .map((ending) => path + ending)
    .find((file) => existsSync(file) && statSync(file).isFile());
}

/** Whether Node takes a folder's .js files for ES modules or for CommonJS, if a package.json says so. */
function moduleTypeIn(folder: string): string | undefined {
  const file = join(folder, 'package.json');
  if (existsSync(file)) return JSON.parse(readFileSync(file, 'utf8').trim()).type;
  return dirname(folder) === folder ? undefined : moduleTypeIn(dirname(folder));
}

function commonFolder(paths: readonly string[]): string {
  let folder = dirname(paths[0]);
  while (paths.some((path) => relative(folder, path).startsWith(`..${sep}`))) folder = dirname(folder);
  return folder;
}

export function gatherModules({ app, ordering }: ModuleFlags): ModuleFiles {
  // From where each file is imported to where it really is. Node resolves its imports from the latter.
  const sources = new Map<string, string>();
  const missing = new Set<string>();
  const files = new Map<string, Buffer>();
  for (const entry of [app, ordering]) if (entry) sources.set(resolve(entry), realpathSync(entry));
  if (sources.size === 0) return { files, entries: {}, missing: [] };

  for (const [path, real] of sources) {
    if (sources.size > MOST_FILES)
      throw badInput(`Your modules import over ${MOST_FILES} files. Bundle each into one.`);
    if (!SCRIPT.test(real)) continue;
    const text = readFileSync(real, 'utf8');
    const imports = Array.from(text.matchAll(IMPORT), (match) => match[2]);
    const isRelative = (specifier: string): boolean => /^\.\.?(\/|$)/.test(specifier);
    for (const specifier of imports)
      if (!isRelative(specifier) && !isInImage(specifier)) missing.add(specifier);
    const assets = Array.from(text.matchAll(FILE_URL), (match) => match[2]);
    for (const specifier of [...imports.filter(isRelative), ...assets]) {
      const file = fileAt(join(dirname(real), specifier));
      if (file) sources.set(join(dirname(path), relative(dirname(real), file)), realpathSync(file));
    }
  }

  const root = commonFolder([...sources.keys()]);
  const nameOf = (path: string): string => relative(root, path).replaceAll(sep, '/');
  for (const [path, real] of sources) {
    files.set(nameOf(path), readFileSync(real));
    const manifest = posix.join(posix.dirname(nameOf(path)), 'package.json');
    if (SCRIPT.test(real) && !files.has(manifest))
      files.set(manifest, Buffer.from(`${JSON.stringify({ type: moduleTypeIn(dirname(real)) })}\n`));
  }
  return {
    files,
    entries: { app: app && nameOf(resolve(app)), ordering: ordering && nameOf(resolve(ordering)) },
    missing: [...missing],
  };
}
