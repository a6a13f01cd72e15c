import type { Accounts } from '../runtime/accounts.js';
import type { Runtime } from '../runtime/runtime.js';
import type { OrderingPorts } from './port.js';
import { DecidedLog } from './state/decided-log.js';
import { Pace } from './state/pace.js';
import { RequestPool } from './state/request-pool.js';
import { Views } from './state/views.js';
import type { Timing } from './support/timing.js';

/**
 * The state that a backend's actors have in common. These are plain objects, not actors: a rule such as
 * "no vote in a view that was left" must see the state as it is, not as the last message reported it.
 */
export interface Context extends Omit<OrderingPorts, 'send' | 'received$' | 'connected$'> {
  readonly timing: Timing;
  readonly others: readonly number[];
  readonly log: DecidedLog;
  readonly views: Views;
  readonly pool: RequestPool;
  readonly pace: Pace;
  readonly accounts: Accounts;
}

export function openContext(
  { environment, accounts }: Runtime,
  ports: OrderingPorts,
  timing: Timing,
): Context {
  const log = new DecidedLog(ports.store);
  return {
    ...ports,
    timing,
    others: ports.committee.indexes.filter((index) => index !== ports.me),
    log,
    views: new Views(ports),
    pool: new RequestPool(({ key, payload }) => log.isRecent(key) || ports.isSettled(payload)),
    pace: new Pace(environment.clock, ports),
    accounts,
  };
}

/** What the shared actors need to know of a consensus protocol. The bytes come from peers, unchecked. */
export interface Protocol {
  /** How many round trips a request may take under a correct leader, with room to spare. */
  readonly roundTrips: number;
  /** Whether `proof` shows that these payloads were decided at `index`. */
  isDecided(index: number, payloads: Buffer[], proof: Buffer): boolean;
  /** This server's highest certificate, for a peer that lost its own. */
  reportLock(): Buffer;
  /** Binds this server to a peer's report, if that is higher. False if it is not genuine. */
  adoptLock(report: Buffer): boolean;
}
