import type { Protocol } from '../../actors/ordering/context.js';
import { digestOf } from '../../actors/ordering/support/payloads.js';
import { codec } from '../../protocol/codec.js';
import type { Committee } from '../../protocol/committee.js';
import { commitProof, qcShape } from '../messages.js';
import type { Rules } from '../state/safety-rules.js';
import { committedCount, hashOf, isGenuine } from './blocks.js';

const lockReport = codec(qcShape);

export function protocolOf(committee: Committee, rules: Rules<'lockOn'>): Protocol {
  return {
    // The block under way, three more and the last certificate take five.
    roundTrips: 6,
    isDecided(index, payloads, bytes) {
      const proof = commitProof.decode(bytes);
      if (!proof || committedCount(proof.headers) === 0) return false;
      const { headers, certificate } = proof;
      return (
        headers[0].height === index &&
        headers[0].digest.equals(digestOf(payloads)) &&
        headers.slice(1).every((header, i) => header.parent.equals(hashOf(headers[i]))) &&
        isGenuine(committee, { header: headers.at(-1)!, certificate })
      );
    },
    reportLock: () => lockReport.encode(rules.highQc),
    adoptLock(report) {
      const qc = lockReport.decode(report);
      return qc !== undefined && rules.lockOn(qc);
    },
  };
}
