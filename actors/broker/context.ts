import type { Committee } from '../../protocol/committee.js';
import type { Session } from '../../transport/ports.js';
import type { Accounts } from '../runtime/accounts.js';
import type { Verifier } from '../verifier/verifier.js';

export interface BrokerTuning {
  /**
   * How long a batch waits for company while another is in flight. An idle broker does not wait. Unless set,
   * half of the time that ordering takes, and 50 at most.
   */
  readonly lingerMs: number;
  /** How long a batch may go on filling while submissions queue for their check. */
  readonly fillMs: number;
  /** A batch smaller than this waits `fillMs` even on an idle broker, which trades latency for cost. */
  readonly targetEntries: number;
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
export type Tuning = Omit<BrokerTuning, Adaptive> & Partial<Pick<BrokerTuning, Adaptive>>;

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
  readonly accounts: Accounts;
  readonly tuning: Tuning;
  /** Only `completion` changes it. */
  readonly orderingTime: OrderingTime;
}

export function submissionContext(
  committee: Committee,
  accounts: Accounts,
  tuning: Partial<BrokerTuning> = {},
): SubmissionContext {
  return {
    committee,
    accounts,
    orderingTime: new OrderingTime(),
    tuning: {
      ...tuning,
      fillMs: tuning.fillMs ?? 1000,
      targetEntries: tuning.targetEntries ?? 1,
      witnessTimeoutMs: tuning.witnessTimeoutMs ?? 1000,
      // The paper's margins: 1, 2 and 4 for 16, 32 and 64 servers.
      witnessMargin: tuning.witnessMargin ?? Math.floor(committee.size / 16),
    },
  };
}

/** What a broker's actors share. */
export interface BrokerContext extends SubmissionContext {
  readonly verifier: Verifier;
  /** The sessions of version 1 clients, which read neither results nor delivery ids. */
  readonly v1Sessions: ReadonlySet<Session>;
  readonly bindingOf: (session: Session) => Buffer | undefined;
  /** Clients of one host take turns with those of others. Undefined if the transport cannot tell. */
  readonly hostOf: (session: Session) => string | undefined;
}
