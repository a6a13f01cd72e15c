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
import { ReductionPatience } from './state/patience.js';

interface Proposal {
  readonly submissions: readonly Submission[];
  readonly entries: Entries;
  readonly tree: MerkleTree;
  readonly sequence: number;
  /** One row an entry, so that no share stays an object of its own. */
  readonly shares: Buffer;
  readonly hasShare: Uint8Array;
  readonly startedMs: number;
  /** One for each client that is asked for its share. */
  readonly isAwaited: Uint8Array;
  timer?: Timer;
  answered: number;
  missing: number;
}

/** Steps 3, 4 and 7: shows each client its place in a batch, and distils the shares that come back. */
export function reducer(
  context: BrokerContext,
): Behaviour<Proposed | Requests<'reduce'>, DistilledProposal | Replies> {
  const { committee, verifier, v1Sessions } = context;
  return {
    name: 'reducer',
    capacityPerSender: CHUNK_CAPACITY,
    start(self) {
      const proposals = new Map<number, Proposal>();
      const patience = new ReductionPatience(self, context);
      let proposed = 0;

      function distil(
        { submissions, entries, tree, sequence, hasShare, isAwaited, startedMs }: Proposal,
        sum: Buffer | null,
      ): void {
        submissions.forEach(({ caller }, index) => {
          if (hasShare[index]) patience.signed(caller);
          else if (isAwaited[index]) patience.missed(caller);
        });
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
        const hasV1Client =
          v1Sessions.size > 0 && submissions.some(({ caller }) => v1Sessions.has(caller.session));
        const parcel = {
          kind: 'messages' as const,
          body,
          root: tree.root,
          signatures: stragglers.length,
          hasV1Client,
        };
        self.emit({ type: 'distilled', parcel, submissions, tree });
      }

      function close(number: number): void {
        const proposal = proposals.get(number)!;
        const { submissions, tree, sequence, shares, hasShare } = proposal;
        proposals.delete(number);
        proposal.timer?.cancel();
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

      function closeWhenDue(number: number): void {
        const proposal = proposals.get(number)!;
        const { submissions, answered, startedMs } = proposal;
        const leftMs = startedMs + patience.timeoutMs(submissions.length, answered) - self.now();
        proposal.timer?.cancel();
        if (leftMs <= 0) close(number);
        else proposal.timer = self.after(leftMs, () => closeWhenDue(number));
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
          const isAwaited = Uint8Array.from(submissions, ({ caller }) => +patience.awaits(caller));
          const awaited = [...isAwaited.keys()].filter((index) => isAwaited[index]);
          proposals.set(number, {
            submissions,
            entries,
            tree,
            sequence,
            shares: Buffer.allocUnsafeSlow(count * SHARE_BYTES),
            hasShare: new Uint8Array(count),
            isAwaited,
            answered: 0,
            missing: awaited.length,
            startedMs: self.now(),
          });
          self.step?.(3, { root: hex(tree.root), clients: [...ids] });

          self.step?.(4, { root: hex(tree.root) });
          if (awaited.length === 0) return close(number);
          replyInTurns(self, awaited.length, (i) => ({
            session: submissions[awaited[i]].caller.session,
            reply: {
              type: 'include',
              proposal: number,
              root: tree.root,
              sequence,
              count,
              index: awaited[i],
              path: tree.path(awaited[i]),
              legitimacy: sequence > submissions[awaited[i]].sequence ? legitimacy : null,
            },
          }));
          closeWhenDue(number);
        },
        reduce({ requests }) {
          for (const { session, request } of requests) {
            const { index, share } = request;
            const proposal = proposals.get(request.proposal);
            // Only the client's own session can spend its share.
            if (proposal?.submissions[index]?.caller.session !== session) continue;
            if (proposal.hasShare[index] || !proposal.isAwaited[index]) continue;
            proposal.shares.set(share, index * SHARE_BYTES);
            proposal.hasShare[index] = 1;
            if (++proposal.answered === 1) patience.firstAnswered(self.now() - proposal.startedMs);
            if (--proposal.missing === 0) close(request.proposal);
            else if (proposal.answered === 1) closeWhenDue(request.proposal);
          }
        },
      };
    },
  };
}
