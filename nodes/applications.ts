/** From what a user wrote to what a server runs. */
import { types } from 'node:util';
import type { Application, BatchContext, Service } from '../actors/server/support/application.js';
import { EMPTY } from '../protocol/bytes.js';
import type { DeliveredBatch } from '../protocol/delivered-batch.js';
import { asError, ChopChopError } from '../protocol/errors.js';
import type { Membership } from '../protocol/membership.js';
import { type Logger, noLogger } from '../protocol/observability.js';
import type { Store } from '../storage/store.js';
import { badInput } from './text.js';

const ASYNC_ADVICE =
  'The next message runs before it has finished, so servers can disagree. Remove every await.';
const VERSION_KEY = 'server/application-version';
const VERSIONED_NAME = /#([\w.-]+)$/;

const isAsync = (method: unknown): boolean => types.isAsyncFunction(method);

/** One that has both methods is from before `execute` had a meaning. */
export function isService(application: Application | Service): application is Service {
  return typeof (application as Application).apply !== 'function';
}

/** Throws unless it has the methods that a server calls. */
export function checkApplication(application: Application | Service): void {
  const methods = (application ?? {}) as unknown as Record<string, unknown>;
  const has = (method: string): boolean => typeof methods[method] === 'function';
  const missing =
    has('apply') || has('execute')
      ? ['snapshot', 'restore'].find((method) => !has(method))
      : 'execute or apply';
  if (missing) throw badInput(`The application has no ${missing} method.`);
  if (isService(application) && isAsync(methods.execute))
    throw badInput(`The application's execute is async. ${ASYNC_ADVICE}`);
}

function executeAll(service: Service, batch: DeliveredBatch, context: BatchContext): void {
  const { clientCount, keyOf } = context;
  let index = 0;
  for (const { client, message } of batch) {
    const result: unknown = service.execute({
      client,
      message,
      height: batch.height,
      clientCount,
      keyOf,
      get key() {
        return keyOf(client)!;
      },
    });
    if (types.isPromise(result))
      throw badInput(`The application's execute returned a promise. ${ASYNC_ADVICE}`);
    if (result !== undefined && result !== null && !(result instanceof Uint8Array)) {
      throw badInput(
        `The application's execute returned a ${typeof result}. Return a Uint8Array, or nothing.`,
      );
    }
    context.answer(index++, result ?? EMPTY);
  }
}

/** Either kind, as one that takes batches. */
export function asApplication(given: Application | Service, log: Logger = noLogger): Application {
  checkApplication(given);
  let hasWarned = false;
  function warnOfAsync(): void {
    if (hasWarned) return;
    hasWarned = true;
    const warning = `The application's apply is async. ${ASYNC_ADVICE}`;
    log.warn({}, warning);
    // A library's user may have given no logger.
    if (log === noLogger) process.emitWarning(warning, 'ChopChopWarning');
  }
  if (!isService(given) && isAsync(given.apply)) warnOfAsync();
  return {
    version: given.version,
    apply(batch, clientCount, context) {
      if (isService(given)) executeAll(given, batch, context!);
      else if (types.isPromise(given.apply(batch, clientCount, context))) warnOfAsync();
    },
    snapshot: () => given.snapshot(),
    restore: (snapshot) => given.restore(snapshot),
    migrate:
      given.migrate &&
      ((snapshot, fromVersion) => {
        const migrated: unknown = given.migrate!(snapshot, fromVersion);
        if (migrated instanceof Uint8Array) return migrated;
        throw new Error('It must return a Uint8Array, and not be async');
      }),
    query: given.query?.bind(given),
  };
}

/** The name under which a new cluster records an application. */
export function versionedName(name: string, { version }: Pick<Application, 'version'>): string {
  if (version === undefined || VERSIONED_NAME.test(name)) return name;
  if (VERSIONED_NAME.test(`${name}#${version}`)) return `${name}#${version}`;
  throw badInput(
    `The application's version is "${version}". Use a number, or letters, digits, dots and dashes.`,
  );
}

/** The version that a cluster file names, if it names one. */
function namedVersion({ app }: Pick<Membership, 'app'>): string | undefined {
  return VERSIONED_NAME.exec(app)?.[1];
}

/** The version that some terms stand for, where no store has a say. */
export function versionUnder(terms: Pick<Membership, 'app'>): string {
  return namedVersion(terms) ?? '1';
}

export function nameWithoutVersion(app: string): string {
  return app.replace(VERSIONED_NAME, '');
}

export function versionOf({ version = 1 }: Pick<Application, 'version'>): string {
  return `${version}`;
}

/**
 * Settles what a cluster file that names no version means for this store: 1, or whichever version finds the data
 * of a version 1 server.
 */
export function noteVersion(store: Store, held: readonly Application[]): void {
  if (store.has(VERSION_KEY)) return;
  const versions = held.map(versionOf);
  const hasRun = store.keys('history/', 1).length > 0;
  const version = !hasRun || versions.includes('1') ? '1' : versions[0];
  if (version !== undefined) store.put(VERSION_KEY, Buffer.from(version));
}

/** Old messages are run again after a restart, so another version would change their results. */
export function chooseVersion(
  terms: Pick<Membership, 'app'>,
  held: readonly Application[],
  store: Store,
): Application {
  const versions = held.map(versionOf);
  const expected = namedVersion(terms) ?? store.get(VERSION_KEY)?.toString() ?? '1';
  if (versions.includes(expected)) return held[versions.indexOf(expected)];
  const has =
    versions.length > 1 ? `these are versions ${versions.join(' and ')}` : `this is version ${versions[0]}`;
  throw badInput(
    `This cluster runs version ${expected} of its application, and ${has}. Start the server with version ${expected}. It can hold several: --app may be repeated. If the cluster has changed since this file was written, run \`chopchop change update\` on it first.`,
  );
}

/** What restores an application that runs under `now` from the last snapshot under `before`, if those differ. */
export function migration(
  application: Application,
  before: Pick<Membership, 'app'>,
  now: Pick<Membership, 'app'>,
): ((snapshot: Buffer) => void) | undefined {
  if (before.app === now.app) return undefined;
  const from = versionUnder(before);
  return (snapshot) => {
    let step = 'migrate failed on';
    try {
      const migrated = application.migrate?.(snapshot, from) ?? snapshot;
      step = application.migrate
        ? 'restore failed on what its migrate made of'
        : 'restore, for lack of a migrate, failed on';
      application.restore(migrated);
    } catch (cause) {
      const message = `The application's ${step} the state of version ${from}: ${asError(cause).message.replace(/\.$/, '')}. Nothing is lost: mend it, and start the server again.`;
      throw new ChopChopError('BAD_INPUT', message, { cause });
    }
  };
}
