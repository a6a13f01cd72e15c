import type { Committee } from '../../protocol/committee.js';
import type { Signer } from '../../protocol/crypto.js';
import type { Store } from '../../storage/store.js';
import type { Ordering } from '../ordering/port.js';
import type { Accounts } from '../runtime/accounts.js';
import type { SharedWorkers } from '../verifier/shared-workers.js';
import type { Checkpoints } from './state/checkpoints.js';
import type { History } from './state/history.js';
import type { Ledger } from './state/ledger.js';
import type { Shelf } from './state/shelf.js';
import type { Standing } from './state/standing.js';

/** What a server's actors share. Only the deliverer advances the ledger. */
export interface ServerContext {
  readonly committee: Committee;
  readonly me: number;
  readonly signer: Signer;
  readonly store: Store;
  readonly workers: SharedWorkers;
  readonly accounts: Accounts;
  readonly ordering: Ordering;
  readonly ledger: Ledger;
  readonly history: History;
  readonly shelf: Shelf;
  readonly checkpoints: Checkpoints;
  readonly standing: Standing;
  readonly retentionBytes: number;
}
