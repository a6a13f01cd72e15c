import type {
  Admitted,
  Completed,
  DistilledProposal,
  Identified,
  Proposed,
  Replies,
  Requests,
  Settled,
  Submission,
  Witnessed,
} from '../../actors/broker/messages.js';
import type { Attempt, FromBroker } from '../../actors/client/messages.js';
import type { FromPeer } from '../../actors/messages.js';
import { GUESTS } from '../../actors/runtime/accounts.js';
import type { Examine, Ordered } from '../../actors/server/messages.js';
import { badInput } from '../../nodes/text.js';
import { EMPTY, hash } from '../../protocol/bytes.js';
import { isWellFormed, packEntry } from '../../protocol/entry.js';
import { outcomesFormat, OutcomeTree } from '../../protocol/outcomes.js';
import { makeSignUp } from '../../protocol/sign-up.js';
import {
  completionStatement,
  introductionStatement,
  submissionStatement,
} from '../../protocol/statements.js';
import {
  certified,
  completionOf,
  distil,
  highestOf,
  outcomesOf,
  seal,
  shareOf,
  witnessOf,
} from './batches.js';
import { assignmentOf, bindingOf, committee, signerOf } from './keys.js';

/**
 * Each method makes the message of its name, correctly signed for the cluster that `testActor` has: four servers,
 * and clients whose sessions have their ids as numbers. Spread one into an object to change a field.
 */
export interface Builders {
  /** What a client sends: one message, or a burst of them. A client's first has sequence number 0. */
  submission(
    client: number,
    message: string | Uint8Array | readonly (string | Uint8Array)[],
    sequence?: number,
  ): Submission;
  /** For a broker's directory. */
  signUp(...clients: number[]): Requests<'signUp'>;
  /** For the doorman, with all credentials. */
  submit(...submissions: Submission[]): Requests<'submit'>;
  /** For the intake. */
  identified(...submissions: Submission[]): Identified;
  /** For the batcher. */
  admitted(...submissions: Submission[]): Admitted;
  /** For the reducer. */
  proposed(...submissions: Submission[]): Proposed;
  /**
   * For the reducer: the clients' shares, in answer to the inclusion proofs that it emitted.
   * It emits those from `tuning.distilFrom` submissions on.
   */
  reduce(inclusions: Replies): Requests<'reduce'>;
  /** For the doorman, the intake and the batcher. */
  settled(...submissions: Submission[]): Settled;
  /** A batch that all its clients have signed, for the witness collector, the notifier and the methods below. */
  distilled(...submissions: Submission[]): DistilledProposal;
  /** For the witness collector: a server's signature on the bytes of a `batch` that it sent. */
  witnessShard(bytes: Buffer, server: number): FromPeer<'witnessShard'>;
  /** For a broker's completion. */
  witnessed(batch: DistilledProposal): Witnessed;
  /** For a broker's completion: a server's word that all of the batch was delivered. */
  completionShard(batch: DistilledProposal, server: number): FromPeer<'completionShard'>;
  /** For the notifier. */
  completed(batch: DistilledProposal): Completed;
  /** For a server's batch store, from the first broker, which asks for a witness shard. */
  batch(batch: DistilledProposal): FromPeer<'batch'>;
  /** For a server's witness. */
  examine(batch: DistilledProposal): Examine;
  /** For a server's submitter. */
  order(batch: DistilledProposal): FromPeer<'order'>;
  /** For a server's deliverer: a batch of the first decision. */
  ordered(batch: DistilledProposal): Ordered;
  /** For a client's directory and broadcaster: time to send to broker 0. */
  attempt(): Attempt;
  /** For a client's directory: its id is 0. */
  assigned(): FromBroker<'assigned'>;
  /** For the broadcaster: client 0's place in the batch. */
  include(batch: DistilledProposal): FromBroker<'include'>;
  /** For the broadcaster: the proof that client 0's part of the batch was delivered. */
  complete(batch: DistilledProposal): FromBroker<'complete'>;
}

const { clusterId } = committee;
/** Brokers are numbered after the servers. */
const BROKER = committee.size;

function placeOfClientZero({ submissions, tree }: DistilledProposal): {
  count: number;
  index: number;
  path: Buffer;
} {
  if (submissions[0].caller.id !== 0)
    throw badInput('The client under test is client 0, which is not in this batch.');
  return { count: tree.count, index: 0, path: tree.path(0) };
}

/** Makes valid messages for `testActor`. */
export const build: Builders = {
  submission(id, message, sequence = 0) {
    const signer = signerOf(id);
    const entry = packEntry(
      sequence % 2 === 0,
      [message].flat().map((one) => Buffer.from(one)),
    );
    if (!isWellFormed(entry))
      throw badInput('No client sends that: it is no message at all, or beyond a limit.');
    return {
      caller: { id, session: id, signingKey: signer.signingKey, multiKey: signer.multiKey, barred: false },
      sequence,
      entry,
      signature: signer.sign(submissionStatement(clusterId, id, sequence, entry)),
      legitimacy: sequence > 0 ? certified(sequence) : null,
    };
  },
  signUp: (...clients) => ({
    type: 'signUp',
    from: GUESTS,
    requests: clients.map((session) => ({
      session,
      request: { type: 'signUp', signUp: makeSignUp(clusterId, signerOf(session)) },
    })),
  }),
  submit: (...submissions) => ({
    type: 'submit',
    from: GUESTS,
    requests: submissions.map(({ caller: { id, session }, sequence, entry, signature, legitimacy }) => {
      const introduction = {
        assignment: assignmentOf(id),
        signature: signerOf(id).sign(introductionStatement(clusterId, id, bindingOf(session))),
      };
      const fields = { sequence, entry, signature, legitimacy, introduction, wantsOutcome: true };
      return { session, request: { type: 'submit', ...fields } };
    }),
  }),
  identified: (...submissions) => ({ type: 'identified', from: GUESTS, submissions }),
  admitted: (...submissions) => ({ type: 'admitted', submissions, more: false }),
  proposed: (...submissions) => ({ type: 'proposed', submissions }),
  reduce: ({ replies }) => ({
    type: 'reduce',
    from: GUESTS,
    requests: replies.flatMap(({ session, reply }) => {
      if (reply.type !== 'include') return [];
      const { proposal, index } = reply;
      return { session, request: { type: 'reduce', proposal, index, share: shareOf(session, reply) } };
    }),
  }),
  settled: (...submissions) => ({
    type: 'settled',
    submissions,
    completion: completionOf(distil(submissions)),
  }),
  distilled: (...submissions) => distil(submissions),
  witnessShard(bytes, from) {
    const { digest, shards } = witnessOf(bytes, [from]);
    return { type: 'witnessShard', from, digest, shard: shards[0].signature };
  },
  witnessed: ({ parcel }) => ({ type: 'witnessed', parcel, witness: witnessOf(seal(parcel)) }),
  completionShard(batch, from) {
    const { height, outcome } = build.completed(batch);
    const shard = signerOf(from).multiSign(completionStatement(clusterId, completionOf(batch)));
    return {
      type: 'completionShard',
      from,
      digest: hash(seal(batch.parcel)),
      position: height,
      height,
      outcome,
      shard,
    };
  },
  completed(batch) {
    const { height, certificate } = completionOf(batch);
    const outcome = outcomesFormat.encode(outcomesOf(batch));
    return { type: 'completed', parcel: batch.parcel, height, outcome, certificate };
  },
  batch: ({ parcel }) => ({ type: 'batch', from: BROKER, witness: true, bytes: seal(parcel) }),
  examine: ({ parcel }) => ({
    type: 'examine',
    from: BROKER,
    digest: hash(seal(parcel)),
    bytes: seal(parcel),
  }),
  order: ({ parcel }) => ({ type: 'order', from: BROKER, witness: witnessOf(seal(parcel)) }),
  ordered: ({ parcel }) => ({
    type: 'ordered',
    index: 1,
    batch: { witness: witnessOf(seal(parcel)), bytes: seal(parcel) },
  }),
  attempt: () => ({ type: 'attempt', broker: 0, binding: bindingOf(0), isFamiliar: false }),
  assigned: () => ({ type: 'assigned', from: 0, assignment: assignmentOf(0) }),
  include(batch) {
    const { sequence, legitimacy } = highestOf(batch.submissions);
    const place = placeOfClientZero(batch);
    return { type: 'include', from: 0, proposal: 0, root: batch.tree.root, sequence, legitimacy, ...place };
  },
  complete(batch) {
    const { height, certificate } = completionOf(batch);
    const proof = { ...placeOfClientZero(batch), ...new OutcomeTree(outcomesOf(batch)).path(0), certificate };
    return { type: 'complete', from: 0, height, proof, results: EMPTY };
  },
};
