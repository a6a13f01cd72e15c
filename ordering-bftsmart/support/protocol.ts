import type { Protocol } from '../../actors/ordering/context.js';
import { digestOf } from '../../actors/ordering/support/payloads.js';
import { codec } from '../../protocol/codec.js';
import type { Committee } from '../../protocol/committee.js';
import { decisionProof, lockedValueShape } from '../messages.js';
import type { Rules } from '../state/voting-rules.js';
import { isQuorum } from './proofs.js';

const lockReport = codec(lockedValueShape);

export function protocolOf(committee: Committee, rules: Rules<'adopt'>): Protocol {
  return {
    // The slot under way and the request's own take three.
    roundTrips: 4,
    isDecided(index, payloads, proof) {
      const accepts = decisionProof.decode(proof);
      return (
        accepts?.index === index &&
        accepts.digest.equals(digestOf(payloads)) &&
        isQuorum(committee, 'accept', accepts)
      );
    },
    reportLock: () => lockReport.encode(rules.lockedValue()),
    adoptLock(report) {
      const locked = lockReport.decode(report);
      return locked !== undefined && rules.adopt(locked);
    },
  };
}
