/** The application and the backend that a user gives to a server as modules. */
import type { OrderingBackend } from '../actors/ordering/port.js';
import type { Application, Service } from '../actors/server/support/application.js';
import { checkApplication } from '../nodes/applications.js';
import { loadBackend } from '../nodes/backend-module.js';
import { isBuiltInBackend } from '../nodes/built-ins.js';
import { badInput } from '../nodes/text.js';
import { makeFromModule } from '../nodes/user-module.js';
import type { Membership } from '../protocol/membership.js';

export interface ModuleFlags {
  readonly app?: string;
  readonly ordering?: string;
}

/** The same flags, for `server` or `up`. */
export function moduleArguments({ app, ordering }: ModuleFlags): string[] {
  return [...(app ? ['--app', app] : []), ...(ordering ? ['--ordering', ordering] : [])];
}

/** The application that a module's default export makes from the cluster's settings. */
export function loadApplication(
  file: string,
  { appSettings }: Pick<Membership, 'appSettings'>,
): Promise<Application | Service> {
  return makeFromModule('application', file, [appSettings], checkApplication);
}

/** The backend for a cluster's servers. The cluster file has only its name, so one's own must be given. */
export async function loadClusterBackend(
  choice: string | undefined,
  { ordering }: Pick<Membership, 'ordering'>,
): Promise<OrderingBackend> {
  if (choice === undefined && !isBuiltInBackend(ordering)) {
    throw badInput(
      `This cluster orders with "${ordering}", which is not built in. Give its module with --ordering, as for init.`,
    );
  }
  const backend = await loadBackend(choice ?? ordering);
  if (backend.name === ordering) return backend;
  throw badInput(
    `This cluster orders with "${ordering}", but --ordering ${choice} gives "${backend.name}". A cluster keeps its backend for life.`,
  );
}
