import { filter, map, type Observable, Subject } from 'rxjs';
import { hasStateFor } from '../actors/changes/joiner.js';
import { storedMembership, storeHandovers } from '../actors/changes/stored-chain.js';
import type { Composition } from '../actors/runtime/run-wiring.js';
import type { ServerContext } from '../actors/server/context.js';
import type { Delivered } from '../actors/server/messages.js';
import { type ServerStatus } from '../actors/server/reporter.js';
import { Checkpoints } from '../actors/server/state/checkpoints.js';
import { hasServed } from '../actors/server/state/votes.js';
import type { ServerActors } from '../actors/server/wiring.js';
import { asBuffer } from '../protocol/bytes.js';
import { Chain } from '../protocol/chain.js';
import type { DeliveredBatch } from '../protocol/delivered-batch.js';
import {
  type Address,
  clusterIdOf,
  committeeOf,
  epochNumberOf,
  serverIndexOf,
} from '../protocol/membership.js';
import { openDataFolder } from '../storage/data-folder.js';
import { type Store } from '../storage/store.js';
import { socketTransport } from '../transport/socket-transport.js';
import { noteVersion } from './applications.js';
import { parseProposal } from './changes/proposal.js';
import { lookout } from './changes/scout.js';
import { launch } from './life.js';
import { type Following, withChain } from './following.js';
import { type NodeOptions, type Platform, type RunningNode, systemPlatform } from './node.js';
import { lastingReadiness, type Readiness } from './readiness.js';
import { readDeliveries } from './server/deliveries.js';
import { findSelf, formerKeysFor, merged } from './server/place.js';
import type { Post } from './server/post.js';
import { type ServerReadiness } from './server/readiness.js';
import { type Holdings, Repertoire } from './server/repertoire.js';
import { serve } from './server/serve.js';
import { standBy } from './server/stand-by.js';
import { badInput } from './text.js';

const DEFAULT_RETENTION_BYTES = 4 * 2 ** 30;
/** A change takes less, and is no time for needless handshakes. */
const FIRST_LOOK_MS = 4000;
/** Each may mean that the cluster has changed without this server. */
const LOST: readonly Readiness['reason'][] = [
  'unlinked',
  'stuck',
  'changing',
  'waiting',
  'restoring',
  'lacking',
  'leaving',
];

/** What `startServer` takes. `readNodeFolder` gives all that is needed from a server's folder. */
export interface ServerOptions extends NodeOptions, Holdings, Composition<ServerContext, ServerActors> {
  /** The 32 secret bytes from which this server's keys derive. */
  readonly seed: Uint8Array;
  /** A folder for LMDB, or a store of one's own, which the server closes when it ends. */
  readonly storage: string | Store;
  /** For a server that a change is to add, so that it can start before: the text that `proposeChange` gave. */
  readonly change?: string;
  /** How many bytes of delivered batches stay on disk. */
  readonly retentionBytes?: number;
  /** Threads for signatures and long batches. By default the cores less one, and 8 at most. */
  readonly workers?: number;
  readonly bindHost?: string;
}

/** A server that runs in this process, whose deliveries and state can be read directly. */
export interface Server extends RunningNode, Following {
  /** Its place in `membership.servers`, or -1 while it has none. */
  readonly index: number;
  readonly address: Address;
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

export async function launchServer(
  options: ServerOptions,
  platform: Platform,
  name?: string,
): Promise<Server & { replayed: Promise<unknown> }> {
  const {
    storage,
    bindHost,
    retentionBytes = DEFAULT_RETENTION_BYTES,
    transport = socketTransport(),
  } = options;
  const [{ crypto, environment }, seed] = [platform, asBuffer(options.seed)];
  const [{ log, metrics, clock }, signer] = [environment, crypto.signer(seed)];
  const { signingKey } = signer;
  const proposal =
    options.change === undefined ? undefined : parseProposal(options.change, 'The change', crypto);
  const given = proposal ? merged(options.membership, proposal.membership, 'the change') : options.membership;
  findSelf(given, signingKey, proposal);
  const index = serverIndexOf(given, signingKey);
  const repertoire = new Repertoire(options, given, log);
  if (
    options.ordering &&
    !options.orderings &&
    epochNumberOf(given) === 0 &&
    index >= 0 &&
    options.ordering.name !== given.ordering
  )
    throw badInput(`This cluster orders with ${given.ordering}, not ${options.ordering.name}.`);
  if (!(retentionBytes >= 0)) throw badInput(`Retention must be a number of bytes, not ${retentionBytes}.`);

  return launch(name ?? (index < 0 ? 'server' : `server-${index}`), platform, async (life) => {
    const owner = { clusterId: clusterIdOf(given), signingKey, formerKeys: formerKeysFor(given, signingKey) };
    const store = life.own(typeof storage === 'string' ? await openDataFolder(storage, owner) : storage);
    const membership = merged(given, storedMembership(store, given), 'the data folder');
    const chain = life.own(new Chain(membership, (next) => committeeOf(next, crypto)));
    noteVersion(store, repertoire.applications());
    const isMember = (): boolean => serverIndexOf(chain.membership, signingKey) >= 0;
    // At a change it waits instead, since others may need its checkpoint.
    const lack = isMember() && hasServed(store, chain.epoch) && repertoire.lack(membership, store);
    if (lack) throw lack;

    const verifier = life.own(platform.verifier());
    const [outreach, linkOptions] = [
      { ...environment, transport },
      { log, metrics, bindHost },
    ];
    const gear = {
      seed,
      signer,
      crypto,
      chain,
      store,
      verifier,
      repertoire,
      retentionBytes,
      outreach,
      linkOptions,
    };
    const delivered = new Subject<Delivered>();
    void life.ending.then(() => delivered.complete());
    chain.changes$.subscribe(({ servers, ordering, app }) => {
      log.info({ epoch: chain.epoch, servers: servers.length, ordering, app }, 'The cluster has changed.');
      // Before the backend stops, so that nothing of the next epoch can reach the disk without it.
      storeHandovers(store, chain.membership);
      life.renew();
    });
    storeHandovers(store, membership);

    let post: Post;
    await life.run(async (term) => {
      const { membership } = chain;
      const canServe =
        isMember() &&
        hasStateFor(membership, new Checkpoints(store).list.at(-1)) &&
        !repertoire.lack(membership, store);
      post = canServe
        ? await serve(term, gear, options, (message) => delivered.next(message))
        : await standBy(term, gear, findSelf(membership, signingKey, proposal));
      term.own(lookout(chain, outreach, () => LOST.includes(post.readiness().reason), FIRST_LOOK_MS));
    });

    const server = {
      get index() {
        return serverIndexOf(chain.membership, signingKey);
      },
      get address() {
        return post.address;
      },
      deliveries$: delivered.pipe(
        map(({ batch }) => batch),
        filter((batch) => batch !== undefined),
      ),
      deliveries: (fromHeight?: number, signal?: AbortSignal) =>
        readDeliveries(
          { history: () => post.history, delivered$: delivered, life, clock },
          fromHeight,
          signal,
        ),
      status: () => post.status(),
      readiness: () => lastingReadiness(life, post.readiness()),
      query: (parameters: Readonly<Record<string, string>>) => post.query(parameters),
      replayed: post!.replayed,
    };
    return withChain(server, chain);
  });
}

/** Runs one server of a cluster in this process. It resolves once the server has applied its own log again. */
export async function startServer(options: ServerOptions): Promise<Server> {
  const server = await launchServer(options, systemPlatform(options));
  if ((await server.replayed) instanceof Error) await server.ended;
  return server;
}
