import { EMPTY, hex } from '../../protocol/bytes.js';
import type { Completion } from '../../protocol/completion.js';
import { MULTI_SIGNATURE_BYTES } from '../../protocol/crypto.js';
import { NO_ROOT } from '../../protocol/witness.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import type { BrokerNeeds } from './context.js';
import {
  CHUNK_CAPACITY,
  type DistilledProposal,
  type Proposed,
  type Replies,
  replyInTurns,
  type Requests,
  type Settled,
  type Submission,
} from './messages.js';
import { ReductionPatience, type Wait } from './state/patience.js';
import { Proposal } from './state/proposal.js';
import { findForged } from './support/forgeries.js';

/** After a false signature, all are checked beforehand for this long. So forgers spoil one round of proposals a minute. */
const CAUTION_MS = 60_000;

const NO_COMPLETION: Completion = {
  height: 0,
  root: NO_ROOT,
  refusals: NO_ROOT,
  certificate: { signers: EMPTY, signature: Buffer.alloc(MULTI_SIGNATURE_BYTES) },
};

/** What the batcher proposed, on its way to becoming a batch. */
interface Task {
  readonly submissions: readonly Submission[];
  /** Left out so far. */
  readonly forged: readonly Submission[];
  /** Whether the signatures of `submissions` are known to hold. */
  readonly isChecked: boolean;
  readonly startedMs: number;
}

interface Reduction {
  readonly task: Task;
  readonly proposal: Proposal;
  readonly wait: Wait;
  timer?: Timer;
}

/**
 * Steps 3, 4 and 7: shows each client its place in a batch, and distils the shares that come back. Only a
 * straggler's Ed25519 signature goes into the batch, so as a rule no other is checked.
 */
export function reducer(
  context: BrokerNeeds<'committee' | 'verifier' | 'v1Sessions' | 'tuning' | 'orderingTime'>,
): Behaviour<Proposed | Requests<'reduce'>, DistilledProposal | Replies | Settled> {
  const { committee, verifier, v1Sessions, tuning } = context;
  const { clusterId } = committee;
  return {
    name: 'reducer',
    capacityPerSender: CHUNK_CAPACITY,
    start(self) {
      const reductions = new Map<number, Reduction>();
      const patience = new ReductionPatience(self, context);
      let proposed = 0;
      let cautiousUntilMs = -Infinity;

      function leaveOut(task: Task, forged: readonly Submission[]): Task {
        if (forged.length === 0) return task;
        cautiousUntilMs = self.now() + CAUTION_MS;
        self.metrics.refuse('false-signature', forged.length);
        for (const { caller } of forged) caller.barred = true;
        const isForged = new Set(forged);
        const submissions = task.submissions.filter((submission) => !isForged.has(submission));
        return { ...task, submissions, forged: [...task.forged, ...forged] };
      }

      function checkFirst(task: Task): void {
        self.when(findForged(verifier, clusterId, task.submissions), (forged) => {
          const rest = { ...leaveOut(task, forged), isChecked: true };
          if (rest.submissions.length > 0) propose(rest);
          else self.emit({ type: 'settled', submissions: rest.forged, completion: NO_COMPLETION });
        });
      }

      function propose(task: Task): void {
        const isWorthIt = task.submissions.length >= tuning.distilFrom;
        const proposal = new Proposal(task.submissions, (caller) => isWorthIt && patience.awaits(caller));
        const { submissions, awaited, tree, entries } = proposal;
        self.step?.(3, { root: hex(tree.root), clients: [...entries.ids] });
        if (awaited.length === 0) return conclude(task, proposal, null);
        const number = proposed++;
        reductions.set(number, { task, proposal, wait: patience.begin(submissions.length, awaited.length) });
        self.step?.(4, { root: hex(tree.root) });
        replyInTurns(self, awaited.length, (i) => ({
          session: submissions[awaited[i]].caller.session,
          reply: proposal.inclusion(number, awaited[i]),
        }));
        closeWhenDue(number);
      }

      function closeWhenDue(number: number): void {
        const reduction = reductions.get(number)!;
        const leftMs = patience.leftMs(reduction.wait, reduction.proposal.missing);
        reduction.timer?.cancel();
        if (leftMs <= 0) close(number);
        else reduction.timer = self.after(leftMs, () => closeWhenDue(number));
      }

      function close(number: number): void {
        const { task, proposal, timer } = reductions.get(number)!;
        reductions.delete(number);
        timer?.cancel();
        self.when(proposal.reduce(verifier, clusterId), ({ sum, falseShares }) => {
          if (falseShares > 0) self.metrics.refuse('false-share', falseShares);
          const [signed, missed]: Submission[][] = [[], []];
          for (const index of proposal.awaited)
            (proposal.hasSigned(index) ? signed : missed).push(proposal.submissions[index]);
          patience.ended(signed, missed);
          conclude(task, proposal, sum);
        });
      }

      function conclude(task: Task, proposal: Proposal, sum: Buffer | null): void {
        const { stragglers } = proposal;
        const finish = (): void => distil(task, proposal, sum, stragglers.length);
        if (task.isChecked || stragglers.length === 0) return finish();
        self.when(findForged(verifier, clusterId, stragglers), (forged) => {
          if (forged.length === 0) return finish();
          // The others have signed a tree with the forger in it, and must sign again.
          if (proposal.awaited.length > 0) self.metrics.count('proposals_spoiled');
          checkFirst(leaveOut(task, forged));
        });
      }

      function distil(
        { forged, startedMs }: Task,
        proposal: Proposal,
        sum: Buffer | null,
        signatures: number,
      ): void {
        const { submissions, tree } = proposal;
        self.step?.(7, { root: hex(tree.root) });
        self.metrics.time('reduce', self.now() - startedMs);
        self.metrics.count('entries_batched', submissions.length);
        self.metrics.count('entries_distilled', submissions.length - signatures);
        const hasV1Client =
          v1Sessions.size > 0 && submissions.some(({ caller }) => v1Sessions.has(caller.session));
        const body = proposal.encode(sum);
        const parcel = { kind: 'messages' as const, body, root: tree.root, signatures, hasV1Client };
        self.emit({ type: 'distilled', parcel, submissions, tree, forged });
      }

      return {
        proposed({ submissions }) {
          const task = { submissions, forged: [], isChecked: false, startedMs: self.now() };
          if (task.startedMs < cautiousUntilMs) checkFirst(task);
          else propose(task);
        },

        reduce({ requests }) {
          for (const { session, request } of requests) {
            const reduction = reductions.get(request.proposal);
            if (!reduction) patience.answeredLate(session);
            if (!reduction?.proposal.takeShare(session, request.index, request.share)) continue;
            const { missing, awaited } = reduction.proposal;
            const isFirst = missing === awaited.length - 1;
            patience.answered(reduction.wait, isFirst);
            if (missing === 0) close(request.proposal);
            else if (isFirst) closeWhenDue(request.proposal);
          }
        },
      };
    },
  };
}
