import type { Store } from '../../storage/store.js';
import type { Needs } from '../runtime/ownership.js';
import type { PeerAccounts } from '../runtime/peer-accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import type { OrderingPorts } from './port.js';
import { type BookmarkReader, DecidedLog } from './state/decided-log.js';
import { Pace } from './state/pace.js';
import { PeerReports } from './state/peer-reports.js';
import { RequestPool } from './state/request-pool.js';
import { Views } from './state/views.js';
import type { Timing } from './support/timing.js';

/**
 * What a backend offers its actors. The state is in plain objects, not actors: a rule such as "no vote in a view
 * that was left" must see the state as it is, not as the last message reported it. All of it is read-only, but for
 * what an actor takes from `own`, and for `decide` and `selectRequests`.
 */
export interface Context extends Omit<
  OrderingPorts,
  'send' | 'received$' | 'connected$' | 'store' | 'mayHaveLostVotes'
> {
  readonly timing: Timing;
  readonly others: readonly number[];
  readonly store: Pick<Store, 'flush'>;
  readonly accounts: PeerAccounts;
  readonly log: Readonly<
    Pick<
      DecidedLog,
      'last' | 'durable' | 'latest' | 'bookmark' | 'advanced$' | 'isRecent' | 'proven' | 'read' | 'snapshot'
    >
  >;
  readonly views: Pick<
    Views,
    'view' | 'proven' | 'leader' | 'stopped' | 'recovering' | 'leaderOf' | 'mayVoteIn' | 'isProven'
  >;
  readonly pool: Pick<RequestPool, 'size'>;
  readonly reports: Pick<PeerReports, 'hasQuorum' | 'provenIndex'>;
  readonly pace: Readonly<Pick<Pace, 'flushMs' | 'roundTripMs' | 'latestRoundTripMs'>>;
  /** Appends to the log. The protocol and catch-up both do, each in the turn in which it checked the next slot's proof. */
  readonly decide: DecidedLog['append'];
  /** A proposal's worth of requests. It moves the sources' turn on, and forgets requests that have settled. */
  readonly selectRequests: RequestPool['select'];
  /** The means to change each piece of state, each for one actor. */
  readonly own: {
    readonly pool: RequestPool;
    readonly reports: PeerReports;
    readonly views: Pick<Views, 'enter' | 'stop'>;
    readonly recovering: Pick<Views, 'recovered'>;
    readonly roundTrips: Pick<Pace, 'pinged' | 'answered'>;
    readonly flushes: { readonly log: Pick<DecidedLog, 'durable'>; readonly pace: Pick<Pace, 'flushMs'> };
    /** For the server, through the port. */
    readonly logEnds: Pick<DecidedLog, 'jump' | 'prune'>;
  };
}

/** The parameter of a backend's actor: what it uses, and what it owns. */
export type OrderingNeeds<
  Uses extends Exclude<keyof Context, 'own'>,
  Owns extends keyof Context['own'] = never,
> = Needs<Context, Uses, Owns>;

export function openContext(
  { environment, accounts }: Runtime,
  ports: OrderingPorts,
  timing: Timing,
  bookmarkIn?: BookmarkReader,
): Context {
  const [log, views] = [new DecidedLog(ports.store, bookmarkIn), new Views(ports)];
  const pool = new RequestPool(({ key, payload }) => log.isRecent(key) || ports.isSettled(payload));
  const pace = new Pace(environment.clock, ports);
  const reports = new PeerReports(ports.committee);
  return {
    ...ports,
    timing,
    others: ports.committee.indexes.filter((index) => index !== ports.me),
    log,
    views,
    pool,
    reports,
    pace,
    accounts,
    decide: (decisions) => log.append(decisions),
    selectRequests: (excludedKeys) => pool.select(excludedKeys),
    own: { pool, reports, views, recovering: views, roundTrips: pace, flushes: { log, pace }, logEnds: log },
  };
}

/** What the shared actors need to know of a consensus protocol. The bytes come from peers, unchecked. */
export interface Protocol {
  /** How many round trips a request may take under a correct leader, with room to spare. */
  readonly roundTrips: number;
  /** Whether `proof` shows that these payloads were decided at `index`. */
  isDecided(index: number, payloads: Buffer[], proof: Buffer): boolean;
  /** What binds this server's votes, such as its highest certificate, for a peer that lost its own. */
  reportLock(peer: number): Buffer;
  /** Binds this server to a peer's report, if that is higher. False if it is not genuine. */
  adoptLock(report: Buffer): boolean;
}

/** A protocol in which every server proposes. Its views have no leader, and change only when votes were lost. */
export interface LeaderlessProtocol extends Omit<Protocol, 'roundTrips'> {
  /** The server whose proposal is to lead the next decision. */
  nextLeader(): number;
}
