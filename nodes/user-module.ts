import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { asError } from '../protocol/errors.js';
import { badInput } from './text.js';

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
  } catch (error) {
    throw badInput(`Cannot load the ${what} ${file}: ${asError(error).message}`);
  }
}
