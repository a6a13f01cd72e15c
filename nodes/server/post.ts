import type { ServerStatus } from '../../actors/server/reporter.js';
import type { HistoryView } from '../../actors/server/state/history.js';
import type { Verifier } from '../../actors/verifier/verifier.js';
import type { Chain } from '../../protocol/chain.js';
import type { Crypto, Signer } from '../../protocol/crypto.js';
import type { Address } from '../../protocol/membership.js';
import type { Store } from '../../storage/store.js';
import type { LinkOptions } from '../../transport/ports.js';
import type { Outreach } from '../changes/scout.js';
import type { ServerReadiness } from './readiness.js';
import type { Repertoire } from './repertoire.js';

/** What a server has in all of its terms. */
export interface ServerGear {
  readonly seed: Buffer;
  readonly signer: Signer;
  readonly crypto: Crypto;
  readonly chain: Chain;
  readonly store: Store;
  readonly verifier: Verifier;
  readonly repertoire: Repertoire;
  readonly retentionBytes: number;
  readonly outreach: Outreach;
  readonly linkOptions: Omit<LinkOptions, 'membership'>;
}

/** What a server is during one term, as its owner sees it. */
export interface Post {
  readonly address: Address;
  readonly history: HistoryView;
  status(): ServerStatus;
  readiness(): ServerReadiness;
  query(parameters: Readonly<Record<string, string>>): unknown;
  /** Resolves once the server has applied its own log again, or the term has ended. */
  readonly replayed: Promise<unknown>;
}
