import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { asError, ChopChopError } from '../protocol/errors.js';

function explain(file: string, thrown: unknown): string {
  const { code, message }: NodeJS.ErrnoException = asError(thrown);
  if (code !== 'ERR_UNKNOWN_FILE_EXTENSION' || !/\.[cm]?tsx?$/.test(file)) return message;
  return `Node ${process.versions.node} cannot run TypeScript. Compile it, and give the .js file.`;
}

/** What the default export of a user's module makes. Every failure names the file, and `what` it should give. */
export async function makeFromModule<T>(
  what: string,
  file: string,
  settings: readonly unknown[],
  check: (made: T) => void,
): Promise<T> {
  try {
    // Node's own message would name a file of ours as the importer.
    if (!statSync(file, { throwIfNoEntry: false })?.isFile())
      throw new Error(`there is no file ${resolve(file)}.`);
    const { default: make } = await import(pathToFileURL(resolve(file)).href);
    if (typeof make !== 'function')
      throw new Error(`its default export must be a function that returns the ${what}.`);
    const made = await make(...settings);
    check(made);
    return made;
  } catch (cause) {
    throw new ChopChopError('BAD_INPUT', `Cannot load the ${what} ${file}: ${explain(file, cause)}`, {
      cause,
    });
  }
}
