import type { Environment } from '../runtime/environment.js';
import { DecidedLog } from './decided-log.js';
import { ProofChecker } from './peer-bounds.js';
import type { OrderingPorts } from './port.js';
import { RequestPool } from './request-pool.js';
import type { Timing } from './timing.js';
import { Views } from './views.js';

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
  readonly proofs: ProofChecker;
}

export function openContext({ clock, metrics }: Environment, ports: OrderingPorts, timing: Timing): Context {
  const log = new DecidedLog(ports.store);
  return {
    ...ports,
    timing,
    others: ports.committee.indexes.filter((index) => index !== ports.me),
    log,
    views: new Views(ports),
    pool: new RequestPool(({ key, payload }) => log.isRecent(key) || ports.isSettled(payload)),
    proofs: new ProofChecker(clock, metrics, timing.resendMs),
  };
}

/** What the shared actors need to know of a consensus protocol. The bytes come from peers, unchecked. */
export interface Protocol {
  /** Whether `proof` shows that these payloads were decided at `index`. */
  isDecided(index: number, payloads: Buffer[], proof: Buffer): boolean;
  /** This server's highest certificate, for a peer that lost its own. */
  reportLock(): Buffer;
  /** Binds this server to a peer's report, if that is higher. False if it is not genuine. */
  adoptLock(report: Buffer): boolean;
}
