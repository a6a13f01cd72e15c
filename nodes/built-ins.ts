import type { OrderingBackend } from '../actors/ordering/port.js';
import { type Application, logOnly } from '../actors/server/support/application.js';
import { auction } from '../apps/auction.js';
import { payments } from '../apps/payments.js';
import { pixelWar } from '../apps/pixel-war.js';
import { bftsmart } from '../ordering-bftsmart/index.js';
import { bullshark } from '../ordering-bullshark/index.js';
import { hotstuff } from '../ordering-hotstuff/index.js';
import { ChopChopError } from '../protocol/errors.js';
import type { Parameters } from '../protocol/membership.js';

export const BACKENDS: Readonly<Record<string, () => OrderingBackend>> = { bftsmart, hotstuff, bullshark };

const APPLICATIONS: Readonly<Record<string, (settings: Parameters['appSettings']) => Application>> = {
  log: logOnly,
  payments,
  auction,
  'pixel-war': pixelWar,
};

function builtIn<T>(table: Readonly<Record<string, T>>, what: string, option: string, name: string): T {
  if (Object.hasOwn(table, name)) return table[name];
  const known = Object.keys(table).join(', ');
  throw new ChopChopError(
    'BAD_INPUT',
    `The ${what} "${name}" is not built in (${known}). Give the server your own: on the command line, with ${option} ./FILE.js.`,
  );
}

export function isBuiltInBackend(name: string): boolean {
  return Object.hasOwn(BACKENDS, name);
}

export function isBuiltInApplication(name: string): boolean {
  return Object.hasOwn(APPLICATIONS, name);
}

export function builtInBackend(name: string): OrderingBackend {
  return builtIn(BACKENDS, 'ordering backend', '--ordering', name)();
}

export function builtInApplication({
  app,
  appSettings,
}: Pick<Parameters, 'app' | 'appSettings'>): Application {
  return builtIn(APPLICATIONS, 'application', '--app', app)(appSettings);
}
