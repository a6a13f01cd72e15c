import type { Committee } from '../../protocol/committee.js';
import type { Session } from '../../transport/ports.js';
import type { Verifier } from '../verifier/verifier.js';

export interface BrokerTuning {
  /** How long a batch waits for company while another is in flight. An idle broker does not wait. */
  readonly lingerMs: number;
  /** How long a batch may go on filling while submissions queue for their check. */
  readonly fillMs: number;
  /** A batch smaller than this waits `fillMs` even on an idle broker, which trades latency for cost. */
  readonly targetEntries: number;
  /** How long clients get to multi-sign a small batch. A large one gets more, since sending takes time. */
  readonly reductionTimeoutMs: number;
  /** How long a silent server is waited for before another is asked to witness. */
  readonly witnessTimeoutMs: number;
  /** How many servers beyond f+1 are asked to witness from the start. */
  readonly witnessMargin: number;
}

export function brokerTuning(servers: number, tuning: Partial<BrokerTuning> = {}): BrokerTuning {
  return {
    lingerMs: tuning.lingerMs ?? 50,
    fillMs: tuning.fillMs ?? 1000,
    targetEntries: tuning.targetEntries ?? 1,
    reductionTimeoutMs: tuning.reductionTimeoutMs ?? 1000,
    witnessTimeoutMs: tuning.witnessTimeoutMs ?? 1000,
    // The paper's margins: 1, 2 and 4 for 16, 32 and 64 servers.
    witnessMargin: tuning.witnessMargin ?? Math.floor(servers / 16),
  };
}

/** What a broker's actors share. */
export interface BrokerContext {
  readonly committee: Committee;
  readonly verifier: Verifier;
  readonly tuning: BrokerTuning;
  readonly bindingOf: (session: Session) => Buffer | undefined;
}
