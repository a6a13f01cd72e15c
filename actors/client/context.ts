import type { Committee } from '../../protocol/committee.js';
import type { Signer } from '../../protocol/crypto.js';
import type { Needs } from '../runtime/ownership.js';
import type { Progress } from './state/progress.js';

/** A client's place among those of its process, which have only so many requests under way. */
export interface Turn {
  take(): Promise<void>;
  end(): void;
}

/** What a client offers its actors. All state is read-only, but for what an actor takes from `own`. */
export interface ClientContext {
  readonly committee: Committee;
  readonly signer: Signer;
  /** What `signer.multiSign` gives, perhaps from another thread. */
  readonly makeShare: (statement: Buffer) => Promise<Buffer>;
  readonly turn: Turn;
  readonly progress: Readonly<Pick<Progress, 'state' | 'saved'>>;
  readonly brokerCount: number;
  readonly firstBroker: number;
  /** How long a broker gets at least before the next is tried. */
  readonly patienceMs: number;
  /** The means to change each half of the progress. Only one actor can take each. */
  readonly own: {
    readonly assignment: Pick<Progress, 'assign'>;
    readonly bursts: Pick<Progress, 'update'>;
  };
}

/** The parameter of a client's actor: what it uses, and what it owns. */
export type ClientNeeds<
  Uses extends Exclude<keyof ClientContext, 'own'>,
  Owns extends keyof ClientContext['own'] = never,
> = Needs<ClientContext, Uses, Owns>;
