import type { Committee } from '../../protocol/committee.js';
import type { Signer } from '../../protocol/crypto.js';
import type { Store } from '../../storage/store.js';
import type { Ordering } from '../ordering/port.js';
import type { Needs } from '../runtime/ownership.js';
import type { PeerAccounts } from '../runtime/peer-accounts.js';
import type { SharedWorkers } from '../verifier/shared-workers.js';
import type { Checkpoints, CheckpointsView } from './state/checkpoints.js';
import type { History, HistoryView } from './state/history.js';
import type { Ledger, LedgerView } from './state/ledger.js';
import type { Pins } from './state/pins.js';
import type { BatchPromise, Promises } from './state/promises.js';
import type { Recovered } from './state/recovery.js';
import type { Shelf } from './state/shelf.js';
import { Standing } from './state/standing.js';

/** What a server offers its actors. All state is read-only, but for what an actor takes from `own`. */
export interface ServerContext {
  readonly committee: Committee;
  /** This server's index. */
  readonly me: number;
  readonly signer: Signer;
  readonly retentionBytes: number;
  readonly store: Pick<Store, 'flush'>;
  readonly workers: Pick<SharedWorkers, 'of' | 'width' | 'crew' | 'crewOf' | 'certify'>;
  readonly accounts: PeerAccounts;
  /** `submit` sends the backend a message. */
  readonly ordering: Pick<Ordering, 'submit' | 'read' | 'snapshot' | 'status'>;
  readonly ledger: LedgerView;
  readonly history: HistoryView;
  readonly shelf: Pick<Shelf, 'get' | 'fetch'>;
  /** By digest, in hex. */
  readonly promises: ReadonlyMap<string, BatchPromise>;
  readonly checkpoints: CheckpointsView;
  readonly standing: Readonly<Pick<Standing, 'drift' | 'objection' | 'doubtsMigration'>>;
  /** The means to change each piece of state. Only one actor can take each. */
  readonly own: {
    readonly ledger: Ledger;
    readonly checkpoints: Checkpoints;
    /** The newest end of the history and of the backend's log. */
    readonly logHead: {
      readonly history: Pick<History, 'append' | 'jump' | 'markDurable'>;
      readonly ordering: Pick<Ordering, 'jump'>;
    };
    /** Their oldest end. */
    readonly logTail: {
      readonly history: Pick<History, 'removeOldest' | 'removeInherited'>;
      readonly ordering: Pick<Ordering, 'prune'>;
    };
    readonly shelf: Shelf;
    readonly promises: Promises;
    readonly pins: Pins;
    readonly standing: Pick<Standing, 'drift' | 'doubtsMigration'>;
  };
}

/** The parameter of a server's actor: what it uses, and what it owns. */
export type ServerNeeds<
  Uses extends Exclude<keyof ServerContext, 'own'>,
  Owns extends keyof ServerContext['own'] = never,
> = Needs<ServerContext, Uses, Owns>;

/** The context over a server's state. */
export function serverContext(
  given: Pick<
    ServerContext,
    'committee' | 'me' | 'signer' | 'retentionBytes' | 'store' | 'workers' | 'accounts'
  >,
  { ledger, history, shelf, promises, pins, checkpoints }: Recovered,
  ordering: Ordering,
): ServerContext {
  const standing = new Standing(ledger, ordering);
  const log = { history, ordering };
  const own = { ledger, checkpoints, logHead: log, logTail: log, shelf, promises, pins, standing };
  return { ...given, ordering, ledger, history, shelf, promises: promises.all, checkpoints, standing, own };
}
