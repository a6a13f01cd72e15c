import type { Context, LeaderlessProtocol } from '../../actors/ordering/context.js';
import { damaged } from '../../storage/store.js';
import { cursorFormat, slotProof, votesReport } from '../messages.js';
import { type DagView, hashed } from '../state/dag.js';
import type { Sequencer } from '../state/sequencer.js';
import type { Rules } from '../state/voting-rules.js';
import { anchorOf } from './commit-rule.js';
import { isOffered, slotDigest, slotStatement } from './statements.js';

/** The cursor in a slot's proof, which the log keeps for snapshots. */
export function bookmarkIn(proof: Buffer): Buffer {
  const cursor = slotProof.decode(proof)?.cursor;
  if (!cursor) throw damaged('proof of a decision');
  return cursorFormat.encode(cursor);
}

/** What the shared actors need to know of Bullshark. */
export function protocolOf(
  { committee, me }: Pick<Context, 'committee' | 'me'>,
  rules: Rules<'bind'>,
  dag: DagView<'keep'>,
  sequencer: Sequencer,
): LeaderlessProtocol {
  return {
    nextLeader() {
      const { cursor } = sequencer.outlook;
      return anchorOf(committee, cursor, cursor.anchor.round + 2).author;
    },
    isDecided(index, payloads, bytes) {
      const proof = slotProof.decode(bytes);
      if (!proof) return false;
      const signed = slotStatement(committee, index, slotDigest(payloads, proof.cursor));
      return committee.verifyCosignatures(proof.signatures, signed, committee.plurality);
    },
    reportLock(peer) {
      const vertex = dag.bodyAt({ author: peer, round: rules.lastRoundOf(peer) }) ?? null;
      return votesReport.encode({ offers: rules.offers, vertex });
    },
    adoptLock(bytes) {
      const report = votesReport.decode(bytes);
      if (!report?.offers.every((offer) => isOffered(committee, offer))) return false;
      for (const offer of report.offers) rules.bind(offer);
      // Its round may need this vertex, and no other can take its place.
      const own = report.vertex && hashed(report.vertex);
      if (own && rules.offers.some(({ author, digest }) => author === me && digest.equals(own.digest)))
        dag.keep(own);
      return true;
    },
  };
}
