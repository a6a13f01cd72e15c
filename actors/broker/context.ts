import type { Committee } from '../../protocol/committee.js';
import type { Session } from '../../transport/ports.js';
import type { Needs } from '../runtime/ownership.js';
import type { PeerAccounts } from '../runtime/peer-accounts.js';
import type { Verifier } from '../verifier/verifier.js';

/** How a broker trades latency against cost. */
export interface BrokerTuning {
  /**
   * How long a batch waits for company while another is in flight. An idle broker does not wait. Unless set,
   * it follows the load, and is 250 at most.
   */
  readonly lingerMs: number;
  /** How long a batch may go on filling while it is below `targetEntries`, or the intake says that more is coming. */
  readonly fillMs: number;
  /** A batch smaller than this waits `fillMs` even on an idle broker, which trades latency for cost. */
  readonly targetEntries: number;
  /** A batch smaller than this is not distilled, since checking each of its signatures costs less. 80 by default. */
  readonly distilFrom?: number;
  /**
   * How long clients get to multi-sign a small batch. A large one gets more, since sending takes time.
   * Unless set, a second at most, and less once other clients have answered.
   */
  readonly reductionTimeoutMs: number;
  /** The longest that a silent server is waited for before another is asked to witness. */
  readonly witnessTimeoutMs: number;
  /** How many servers beyond f+1 are asked to witness from the start. */
  readonly witnessMargin: number;
}

/** The waits that follow the cluster's speed unless they are set. */
type Adaptive = 'lingerMs' | 'reductionTimeoutMs';
export type Tuning = Required<Omit<BrokerTuning, Adaptive>> & Partial<Pick<BrokerTuning, Adaptive>>;

/** With the defaults for a cluster of so many servers. */
export function tuningOf(tuning: Partial<BrokerTuning> = {}, servers = 0): Tuning {
  return {
    ...tuning,
    fillMs: tuning.fillMs ?? 1000,
    targetEntries: tuning.targetEntries ?? 1,
    // Distilling takes a round trip, and a pairing at the broker and at each witness. One is two dozen Ed25519 checks.
    distilFrom: tuning.distilFrom ?? 80,
    witnessTimeoutMs: tuning.witnessTimeoutMs ?? 1000,
    // The paper's margins: 1, 2 and 4 for 16, 32 and 64 servers.
    witnessMargin: tuning.witnessMargin ?? Math.floor(servers / 16),
  };
}

/** A new figure counts for this much in the average. */
const SMOOTHING = 0.125;

/** How long the servers take to order and certify a batch. Other waits are kept small beside it. */
export class OrderingTime {
  /** Infinity until a batch has been through. */
  ms = Infinity;

  record(elapsedMs: number): void {
    // One outage must not stretch every wait for long.
    this.ms =
      this.ms === Infinity ? elapsedMs : Math.min(2 * elapsedMs, this.ms + SMOOTHING * (elapsedMs - this.ms));
  }
}

/** What the half of a broker that faces the servers needs. */
export interface SubmissionContext {
  readonly committee: Committee;
  readonly accounts: PeerAccounts;
  readonly tuning: Tuning;
  /** How long the servers take to order and certify a batch: Infinity until one has been through. */
  readonly orderingTime: { readonly ms: number };
  /** The means to change each piece of state. Only one actor can take each. */
  readonly own: { readonly orderingTime: OrderingTime };
}

export function submissionContext(
  committee: Committee,
  accounts: PeerAccounts,
  tuning: Partial<BrokerTuning> = {},
): SubmissionContext {
  const orderingTime = new OrderingTime();
  return {
    committee,
    accounts,
    orderingTime,
    own: { orderingTime },
    tuning: tuningOf(tuning, committee.size),
  };
}

/** What a broker offers its actors. All state is read-only, but for what an actor takes from `own`. */
export interface BrokerContext extends SubmissionContext {
  readonly verifier: Pick<Verifier, 'run' | 'parallelism'>;
  /** The sessions of version 1 clients, which read neither results nor delivery ids. */
  readonly v1Sessions: ReadonlySet<Session>;
  readonly bindingOf: (session: Session) => Buffer | undefined;
  /** Clients of one host take turns with those of others. Undefined if the transport cannot tell. */
  readonly hostOf: (session: Session) => string | undefined;
}

/** The parameter of a broker's actor: what it uses, and what it owns. */
export type BrokerNeeds<
  Uses extends Exclude<keyof BrokerContext, 'own'>,
  Owns extends keyof BrokerContext['own'] = never,
> = Needs<BrokerContext, Uses, Owns>;
