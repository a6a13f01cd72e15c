/** Finds the native addon: the package's own, or else one that is compiled here when it is first needed. */
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  accessSync,
  constants,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { homedir, tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { asError } from './errors.js';

const ADDON = 'key-sum.node';
/** It takes seconds, but many nodes may start at once on few cores. */
const BUILD_TIMEOUT_MS = 120_000;
/** Workers inherit this entry, so that a process builds at most once. */
const OUTCOME = `kernel of ${import.meta.url}`;

type Outcome = { file: string } | { failure: string };

const load = createRequire(import.meta.url);
const inPackage = (...path: string[]): string =>
  join(fileURLToPath(new URL('../..', import.meta.url)), ...path);

/** In the user's cache, since the package's folder may be read-only, under a name for all that shapes it. */
function cachedFile(): string {
  const hash = createHash('sha256').update(`${process.platform} ${process.arch} ${process.env.CC}`);
  for (const entry of readdirSync(inPackage('kernel'), { recursive: true, withFileTypes: true }))
    if (entry.isFile()) hash.update(readFileSync(join(entry.parentPath, entry.name)));
  hash.update(readFileSync(inPackage('scripts', 'compile-kernel.js')));
  const cache = process.env.XDG_CACHE_HOME || join(homedir(), '.cache');
  return resolve(cache, 'chopchop', `${hash.digest('hex').slice(0, 32)}-${ADDON}`);
}

/** Under `sudo` the cache may be another user's, whose code must not run. */
function ownCachedFile(): string {
  const file = cachedFile();
  if (process.getuid && [dirname(file), file].some((path) => statSync(path).uid !== process.getuid!()))
    throw new Error(`${file} is another user's.`);
  return file;
}

function findBuilt(): Outcome | undefined {
  for (const locate of [() => inPackage('build', ADDON), ownCachedFile]) {
    try {
      const file = locate();
      load(file);
      return { file };
    } catch {
      // It is missing or for another system. Building anew mends that, or tells why not.
    }
  }
  return undefined;
}

function placeToBuild(): string {
  try {
    const file = cachedFile();
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    accessSync(dirname(file), constants.W_OK);
    if (!process.getuid || statSync(dirname(file)).uid === process.getuid()) return file;
  } catch {
    // A service often has no home. It then builds at every start.
  }
  const folder = mkdtempSync(join(tmpdir(), 'chopchop-kernel-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  return join(folder, ADDON);
}

/** The file appears by a rename, so processes that build at once need no lock. */
function build(): Outcome {
  const script = inPackage('scripts', 'build-kernel.js');
  try {
    const file = placeToBuild();
    const { status, stderr, error } = spawnSync(process.execPath, [script, file], {
      encoding: 'utf8',
      timeout: BUILD_TIMEOUT_MS,
      env: { ...process.env, NODE_OPTIONS: '' },
    });
    if (status !== 0) throw error ?? new Error(stderr.trim());
    load(file);
    return { file };
  } catch (error) {
    const cause = asError(error).message.split('\n')[0];
    return {
      failure: `${cause}; with a C compiler and Node's headers installed, the package's owner can build it: node "${script}"`,
    };
  }
}

function outcomeOf(find: () => Outcome | undefined): Outcome | undefined {
  const outcome = (getEnvironmentData(OUTCOME) as Outcome | undefined) ?? find();
  if (outcome) setEnvironmentData(OUTCOME, outcome);
  return outcome;
}

/**
 * The native addon, for whoever can do without it. If none loads, this blocks for some seconds to build one,
 * and failing that throws the cause and the remedy in one line.
 */
export function loadKernel(): unknown {
  const outcome = outcomeOf(() => findBuilt() ?? build())!;
  if ('failure' in outcome) throw new Error(outcome.failure);
  return load(outcome.file);
}

let hasLooked = false;

/** The addon if it is built already. For what clients run too, who must not wait for a compiler. */
export function builtKernel(): object | undefined {
  const outcome = outcomeOf(() => (hasLooked ? undefined : findBuilt()));
  hasLooked = true;
  return outcome && 'file' in outcome ? (load(outcome.file) as object) : undefined;
}

/** Some of the kernel's system calls. Undefined without it, and on other systems than Linux. */
export function systemCalls<Calls extends object>(oneOfThem: keyof Calls): Calls | undefined {
  const calls = builtKernel();
  return calls && oneOfThem in calls ? (calls as Calls) : undefined;
}
