import { filter, firstValueFrom, fromEvent, map, NEVER, type Observable, takeUntil } from 'rxjs';
import type { OrderingBackend } from '../actors/ordering/port.js';
import type { Composition } from '../actors/runtime/run-wiring.js';
import type { Runtime } from '../actors/runtime/runtime.js';
import { awaitTask } from '../actors/runtime/task.js';
import type { ServerContext } from '../actors/server/context.js';
import { reportReadiness, type ServerStatus, statusOf } from '../actors/server/reporter.js';
import { runServer } from '../actors/server/run.js';
import { openLoggedBatch } from '../actors/server/state/history.js';
import { recover } from '../actors/server/state/recovery.js';
import type { Application, Service } from '../actors/server/support/application.js';
import { queryApplication } from '../actors/server/support/query.js';
import type { ServerActors } from '../actors/server/wiring.js';
import { Crew } from '../actors/verifier/crew.js';
import { asBuffer } from '../protocol/bytes.js';
import type { DeliveredBatch } from '../protocol/delivered-batch.js';
import { ChopChopError } from '../protocol/errors.js';
import { committeeOf } from '../protocol/membership.js';
import { openDataFolder } from '../storage/data-folder.js';
import { damaged, type Store } from '../storage/store.js';
import { socketTransport } from '../transport/socket-transport.js';
import { asApplication, checkVersion } from './applications.js';
import { builtInApplication, builtInBackend } from './built-ins.js';
import { launch, type NodeOptions, type Platform, type RunningNode, systemPlatform } from './node.js';
import { type ServerReadiness, watchServer } from './server-readiness.js';

const DEFAULT_RETENTION_BYTES = 4 * 2 ** 30;

/** What `startServer` takes. `readNodeFolder` gives all that is needed from a server's folder. */
export interface ServerOptions extends NodeOptions, Composition<ServerContext, ServerActors> {
  /** The 32 secret bytes from which this server's keys derive. */
  readonly seed: Uint8Array;
  /** A folder for LMDB, or a store of one's own, which the server closes when it ends. */
  readonly storage: string | Store;
  /** By default, the built-in backend that the membership names. */
  readonly ordering?: OrderingBackend;
  /** In its opening state. By default, the built-in application that the membership names. */
  readonly application?: Application | Service;
  /** How many bytes of delivered batches stay on disk. */
  readonly retentionBytes?: number;
  /** Threads for signatures and long batches. By default the cores less one, and 8 at most. */
  readonly workers?: number;
  readonly bindHost?: string;
}

/** A server that runs in this process, whose deliveries and state can be read directly. */
export interface Server extends RunningNode {
  readonly index: number;
  /** Each batch as its delivery becomes durable. It skips the heights that a state transfer jumps over. */
  readonly deliveries$: Observable<DeliveredBatch>;
  /**
   * Every batch from a height on, read from disk at the reader's pace, until the server stops or the signal
   * aborts. Throws `PRUNED` rather than leave a gap.
   */
  deliveries(fromHeight?: number, signal?: AbortSignal): AsyncIterableIterator<DeliveredBatch>;
  status(): ServerStatus;
  /** Whether it can do its job now, and if not, why. */
  readiness(): ServerReadiness;
  /** Asks the application, at the height that `status` gives. Throws `UNAVAILABLE` while the state is not fit to show. */
  query(parameters: Readonly<Record<string, string>>): unknown;
}

/** Also resolves if the node ends first. */
function heightReached({ ledger }: ServerContext, height: number, runtime: Runtime): Promise<unknown> {
  if (ledger.height >= height) return Promise.resolve();
  return Promise.race([
    runtime.ended,
    firstValueFrom(ledger.reached$.pipe(filter((next) => next >= height))),
  ]);
}

export async function launchServer(
  options: ServerOptions,
  platform: Platform,
): Promise<Server & { replayed: Promise<unknown> }> {
  const { membership, storage, bindHost, retentionBytes = DEFAULT_RETENTION_BYTES } = options;
  const seed = asBuffer(options.seed);
  const committee = committeeOf(membership, platform.crypto);
  const signer = platform.crypto.signer(seed);
  const me = membership.servers.findIndex(({ signingKey }) => signingKey.equals(signer.signingKey));
  if (me < 0 && membership.brokers.some(({ signingKey }) => signingKey.equals(signer.signingKey)))
    throw new ChopChopError('BAD_INPUT', "These are a broker's keys. A server needs its own.");
  if (me < 0)
    throw new ChopChopError(
      'BAD_INPUT',
      'These keys belong to no server of this cluster. Check the cluster file.',
    );
  const backend = options.ordering ?? builtInBackend(membership.ordering);
  if (backend.name !== membership.ordering) {
    throw new ChopChopError(
      'BAD_INPUT',
      `This cluster orders with ${membership.ordering}, not ${backend.name}.`,
    );
  }
  if (!(retentionBytes >= 0))
    throw new ChopChopError('BAD_INPUT', `Retention must be a number of bytes, not ${retentionBytes}.`);
  const application = asApplication(
    options.application ?? builtInApplication(membership),
    platform.environment.log,
  );

  return launch(`server-${me}`, platform, async (runtime, own) => {
    const { log, metrics } = runtime.environment;
    const owner = { clusterId: committee.clusterId, signingKey: signer.signingKey };
    const store = own(typeof storage === 'string' ? await openDataFolder(storage, owner) : storage);
    checkVersion(membership, application, store);
    const verifier = own(platform.verifier());
    const { checkpointBytes } = membership;
    const crew = new Crew(verifier, platform.crypto);
    const state = await awaitTask(
      recover({ store, application, checkpointBytes }, runtime.environment.randomBytes, crew),
    );
    const links = own(
      await (options.transport ?? socketTransport()).links(seed, { membership, log, metrics, bindHost }),
    );
    const parts = {
      committee,
      me,
      signer,
      seed,
      links,
      store,
      verifier,
      backend,
      state,
      wiring: options.wiring,
      actors: options.actors,
    };
    const { context, delivered$, checked } = runServer(runtime, {
      ...parts,
      retentionBytes,
    });
    const { history, ledger, standing } = context;
    let isRunning = true;
    delivered$.subscribe({ complete: () => (isRunning = false) });
    const readiness = watchServer(runtime, context, links, membership);
    reportReadiness(context, readiness);
    await checked();

    return {
      index: me,
      deliveries$: delivered$.pipe(
        map(({ batch }) => batch),
        filter((batch) => batch !== undefined),
      ),
      async *deliveries(fromHeight = history.extent.oldestHeight, signal?: AbortSignal) {
        if (!Number.isSafeInteger(fromHeight) || fromHeight < 1) {
          throw new ChopChopError('BAD_INPUT', `Heights count from 1, so ${fromHeight} is not one.`);
        }
        const next$ = delivered$.pipe(takeUntil(signal ? fromEvent(signal, 'abort') : NEVER));
        for (let height = fromHeight; isRunning && !signal?.aborted;) {
          if (height > history.durableHeight && height >= history.extent.oldestHeight) {
            await firstValueFrom(next$, { defaultValue: undefined });
            continue;
          }
          const batch = openLoggedBatch(height, history.read(height));
          if (!batch) throw damaged(`batch at height ${height}`);
          height++;
          yield batch;
          // A fast reader of a long log must not keep the server from its work.
          await new Promise(setImmediate);
        }
      },
      status: () => statusOf(context),
      readiness,
      query(parameters: Readonly<Record<string, string>>) {
        const { objection } = standing;
        if (objection) throw new ChopChopError('UNAVAILABLE', objection);
        return queryApplication(ledger, parameters);
      },
      replayed: heightReached(context, history.extent.height, runtime),
    };
  });
}

/** Runs one server of a cluster in this process. It resolves once the server has applied its own log again. */
export async function startServer(options: ServerOptions): Promise<Server> {
  const server = await launchServer(options, systemPlatform(options));
  if ((await server.replayed) instanceof Error) await server.ended;
  return server;
}
