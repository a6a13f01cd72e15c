import { encodeBatch, fitsBatch, packStragglers } from '../../protocol/batch.js';
import { asBuffer, hex } from '../../protocol/bytes.js';
import { SHARE_BYTES } from '../../protocol/crypto.js';
import { type Entries, toColumns } from '../../protocol/entry.js';
import { invariant } from '../../protocol/errors.js';
import { leavesOf } from '../../protocol/leaves.js';
import { MerkleTree } from '../../protocol/merkle.js';
import { reductionStatement } from '../../protocol/statements.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import type { BrokerContext } from './context.js';
import {
  CHUNK_CAPACITY,
  type DistilledProposal,
  type Proposed,
  type Replies,
  replyInTurns,
  type Requests,
  type Submission,
} from './messages.js';

/** About twice what a broker needs to send one inclusion and take one share. */
const TIMEOUT_MS_PER_CLIENT = 0.1;

interface Proposal {
  readonly submissions: readonly Submission[];
  readonly entries: Entries;
  readonly tree: MerkleTree;
  readonly sequence: number;
  /** One row an entry, so that no share stays an object of its own. */
  readonly shares: Buffer;
  readonly hasShare: Uint8Array;
  readonly startedMs: number;
  readonly timer: Timer;
  missing: number;
}

/** Steps 3, 4 and 7: shows each client its place in a batch, and distils the shares that come back. */
export function reducer(
  context: BrokerContext,
): Behaviour<Proposed | Requests<'reduce'>, DistilledProposal | Replies> {
  const { committee, verifier, tuning } = context;
  return {
    name: 'reducer',
    capacityPerSender: CHUNK_CAPACITY,
    start(self) {
      const proposals = new Map<number, Proposal>();
      let proposed = 0;

      function distil(
        { submissions, entries, tree, sequence, hasShare, startedMs }: Proposal,
        sum: Buffer | null,
      ): void {
        const stragglers = submissions.flatMap(({ sequence, signature }, index) =>
          hasShare[index] ? [] : [{ index, sequence, signature }],
        );
        const body = encodeBatch({
          entries,
          sequence,
          multiSignature: sum,
          stragglers: packStragglers(stragglers),
        });
        self.step?.(7, { root: hex(tree.root) });
        self.metrics.time('reduce', self.now() - startedMs);
        self.metrics.count('entries_batched', submissions.length);
        self.metrics.count('entries_distilled', submissions.length - stragglers.length);
        const parcel = { kind: 'messages' as const, body, root: tree.root, signatures: stragglers.length };
        self.emit({ type: 'distilled', parcel, submissions, tree });
      }

      function close(number: number): void {
        const proposal = proposals.get(number)!;
        const { submissions, tree, sequence, shares, hasShare } = proposal;
        proposals.delete(number);
        proposal.timer.cancel();
        const signers = [...hasShare.keys()].filter((index) => hasShare[index]);
        if (signers.length === 0) return distil(proposal, null);
        signers.forEach((index, i) => {
          if (index > i) shares.copyWithin(i * SHARE_BYTES, index * SHARE_BYTES, (index + 1) * SHARE_BYTES);
        });
        const job = verifier.run('reduction', {
          statement: reductionStatement(committee.clusterId, tree.root, sequence),
          multiKeys: Buffer.concat(signers.map((index) => submissions[index].caller.multiKey)),
          shares: shares.subarray(0, signers.length * SHARE_BYTES),
        });
        self.when(job, ({ multiSignature, bad }) => {
          for (const i of bad) hasShare[signers[i]] = 0;
          if (bad.length > 0) self.metrics.refuse('false-share', bad.length);
          distil(proposal, multiSignature);
        });
      }

      return {
        proposed(message) {
          const submissions = message.submissions.toSorted((a, b) => a.caller.id - b.caller.id);
          const count = submissions.length;
          const ids = Uint32Array.from(submissions, ({ caller }) => caller.id);
          const entries = toColumns(
            ids,
            submissions.map(({ entry }) => entry),
          );
          invariant(
            count > 0 && fitsBatch(count, entries.payloads.length),
            'the batcher proposes what fits a batch',
          );
          const tree = new MerkleTree(asBuffer(leavesOf(entries)));
          const { sequence, legitimacy } = submissions.reduce((a, b) => (b.sequence > a.sequence ? b : a));
          const number = proposed++;
          const timer = self.after(tuning.reductionTimeoutMs + count * TIMEOUT_MS_PER_CLIENT, () =>
            close(number),
          );
          proposals.set(number, {
            submissions,
            entries,
            tree,
            sequence,
            shares: Buffer.allocUnsafeSlow(count * SHARE_BYTES),
            hasShare: new Uint8Array(count),
            timer,
            missing: count,
            startedMs: self.now(),
          });
          self.step?.(3, { root: hex(tree.root), clients: [...ids] });

          self.step?.(4, { root: hex(tree.root) });
          replyInTurns(self, count, (index) => ({
            session: submissions[index].caller.session,
            reply: {
              type: 'include',
              proposal: number,
              root: tree.root,
              sequence,
              count,
              index,
              path: tree.path(index),
              legitimacy: sequence > submissions[index].sequence ? legitimacy : null,
            },
          }));
        },
        reduce({ requests }) {
          for (const { session, request } of requests) {
            const { index, share } = request;
            const proposal = proposals.get(request.proposal);
            // Only the client's own session can spend its share.
            if (proposal?.submissions[index]?.caller.session !== session || proposal.hasShare[index])
              continue;
            proposal.shares.set(share, index * SHARE_BYTES);
            proposal.hasShare[index] = 1;
            if (--proposal.missing === 0) close(request.proposal);
          }
        },
      };
    },
  };
}
