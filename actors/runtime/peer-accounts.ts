import type { Accounts } from './accounts.js';

/** What actors may ask of the runtime's accounts, and report to them. */
export type PeerAccounts = Pick<Accounts, 'blame' | 'passes' | 'hears' | 'isCapped' | 'run'>;
