/** The application and the backend that a user gives to a server as modules. */
import { basename, extname } from 'node:path';
import type { OrderingBackend } from '../actors/ordering/port.js';
import type { Application, Service } from '../actors/server/support/application.js';
import { checkApplication } from '../nodes/applications.js';
import { loadBackend } from '../nodes/backend-module.js';
import { isBuiltInApplication, isBuiltInBackend } from '../nodes/built-ins.js';
import type { Holdings } from '../nodes/server/repertoire.js';
import { badInput } from '../nodes/text.js';
import { makeFromModule } from '../nodes/user-module.js';
import { epochNumberOf, lineageOf, type Membership } from '../protocol/membership.js';

export interface ModuleFlags {
  readonly app?: string;
  readonly ordering?: string;
}

/** A server may hold several of each, for the epochs on both sides of a change. */
export type HeldFlags = { readonly [Flag in keyof ModuleFlags]?: readonly string[] };

/** The same flags, for `server` or `up`. */
export function moduleArguments({ app = [], ordering = [] }: ModuleFlags | HeldFlags): string[] {
  const repeated = (flag: string, values: string | readonly string[]): string[] =>
    [values].flat().flatMap((value) => [flag, value]);
  return [...repeated('--app', app), ...repeated('--ordering', ordering)];
}

/** The application that a module's default export makes from the cluster's settings. */
export function loadApplication(
  file: string,
  { appSettings }: Pick<Membership, 'appSettings'>,
): Promise<Application | Service> {
  return makeFromModule('application', file, [appSettings], checkApplication);
}

/** No built-in application has a dot or a slash in its name. */
export const isModule = (app: string): boolean => /[./\\]/.test(app);

/** What a cluster file calls the application in a module, without its version. */
export const moduleName = (file: string): string => `module:${basename(file, extname(file))}`;

/** The backends for a cluster's servers. The cluster file has only a name, so one's own must be given. */
export async function loadClusterBackends(
  choices: readonly string[] = [],
  membership: Membership,
): Promise<OrderingBackend[]> {
  const { ordering } = membership;
  const backends = await Promise.all(choices.map(loadBackend));
  // After a change, the server itself knows whether it can wait for the next backend.
  if (epochNumberOf(membership) > 0 || backends.some(({ name }) => name === ordering)) return backends;
  if (choices.length > 0) {
    throw badInput(
      `This cluster orders with "${ordering}", but --ordering ${choices[0]} gives "${backends[0].name}". To hold that for a change, repeat --ordering and give both.`,
    );
  }
  if (isBuiltInBackend(ordering)) return [];
  throw badInput(
    `This cluster orders with "${ordering}", which is not built in. Give its module with --ordering, as for init.`,
  );
}

/** A built-in application is given by its name, if it is to be held beside a module. */
export async function loadHoldings(
  { app = [], ordering }: HeldFlags,
  membership: Membership,
): Promise<Holdings> {
  const isFounding = (name: string): boolean =>
    isBuiltInApplication(name) && name === lineageOf(membership).founding.app;
  const modules = await Promise.all(
    app.filter((name) => !isFounding(name)).map((file) => loadApplication(file, membership)),
  );
  const application = app.some(isFounding) ? undefined : modules.shift();
  return { application, applications: modules, orderings: await loadClusterBackends(ordering, membership) };
}
