import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Application, Service } from '../actors/server/support/application.js';
import { checkApplication } from '../nodes/applications.js';
import { badInput } from '../nodes/text.js';
import { asError } from '../protocol/errors.js';
import type { Membership } from '../protocol/membership.js';

/** The application that a module's default export makes from the cluster's settings. */
export async function loadApplication(
  file: string,
  { appSettings }: Pick<Membership, 'appSettings'>,
): Promise<Application | Service> {
  try {
    const { default: make } = await import(pathToFileURL(resolve(file)).href);
    if (typeof make !== 'function')
      throw new Error('its default export must be a function that returns the application.');
    const application = await make(appSettings);
    checkApplication(application);
    return application;
  } catch (error) {
    throw badInput(`Cannot load the application ${file}: ${asError(error).message}`);
  }
}
