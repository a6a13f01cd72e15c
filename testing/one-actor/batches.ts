/** What a batch of built submissions becomes on its way: distilled, sealed, witnessed and delivered. */
import type { DistilledProposal, Parcel, Submission } from '../../actors/broker/messages.js';
import { badInput } from '../../nodes/text.js';
import {
  BATCH_LIFETIME,
  decodeBatch,
  encodeBatch,
  NONCE_BYTES,
  sealBatch,
  unsealBatch,
} from '../../protocol/batch.js';
import { asBuffer, EMPTY, hash, HASH_BYTES } from '../../protocol/bytes.js';
import type { Completion } from '../../protocol/completion.js';
import { toColumns } from '../../protocol/entry.js';
import { leavesOf, rootOf } from '../../protocol/leaves.js';
import { MerkleTree } from '../../protocol/merkle.js';
import { type Outcomes, OutcomeTree } from '../../protocol/outcomes.js';
import { completionStatement, reductionStatement, witnessStatement } from '../../protocol/statements.js';
import { NO_ROOT, type Witness } from '../../protocol/witness.js';
import { certify, committee, signerOf, SIGNING_SERVERS } from './keys.js';

export function shareOf(client: number, { root, sequence }: { root: Buffer; sequence: number }): Buffer {
  return signerOf(client).multiSign(reductionStatement(committee.clusterId, root, sequence));
}

/** The submission whose sequence number the whole batch takes. */
export function highestOf(submissions: readonly Submission[]): Submission {
  return submissions.reduce((a, b) => (b.sequence > a.sequence ? b : a));
}

export function distil(given: readonly Submission[]): DistilledProposal {
  const submissions = given.toSorted((a, b) => a.caller.id - b.caller.id);
  const ids = submissions.map(({ caller }) => caller.id);
  if (ids.length === 0 || new Set(ids).size < ids.length)
    throw badInput('A batch takes one submission or more, each from another client.');
  const entries = toColumns(
    Uint32Array.from(ids),
    submissions.map(({ entry }) => entry),
  );
  const tree = new MerkleTree(asBuffer(leavesOf(entries)));
  const [{ root }, { sequence }] = [tree, highestOf(submissions)];
  const multiSignature = committee.crypto.aggregate(ids.map((id) => shareOf(id, { root, sequence })))!;
  const body = encodeBatch({ entries, sequence, multiSignature, stragglers: EMPTY });
  return { type: 'distilled', parcel: { kind: 'messages', body, root, signatures: 0 }, submissions, tree };
}

/** Always the same bytes for one parcel. */
export function seal(parcel: Parcel): Buffer {
  return sealBatch({ ...parcel, expiry: BATCH_LIFETIME }, Buffer.alloc(NONCE_BYTES));
}

export function witnessOf(bytes: Buffer, servers: readonly number[] = SIGNING_SERVERS): Witness {
  const sealed = unsealBatch(bytes);
  if (!sealed) throw badInput('Those are not the bytes of a batch.');
  const { kind, expiry, body } = sealed;
  const root = kind === 'messages' ? rootOf(decodeBatch(body)!.entries) : NO_ROOT;
  const batch = { kind, digest: hash(bytes), root, expiry };
  const signed = witnessStatement(committee.epoch.id, batch);
  return {
    ...batch,
    shards: servers.map((server) => ({ server, signature: signerOf(server).sign(signed) })),
  };
}

/** Every entry is delivered, with no result. */
export function outcomesOf({ submissions }: DistilledProposal): Outcomes {
  const run = {
    end: submissions.length,
    fate: 'delivered',
    sequence: highestOf(submissions).sequence,
  } as const;
  return { runs: [run], cellBytes: 0, cells: EMPTY, long: [] };
}

/** At the height after the batch's sequence number, which is the lowest that its clients accept. */
export function completionOf(batch: DistilledProposal): Completion {
  const { commitment } = new OutcomeTree(outcomesOf(batch));
  return certified(highestOf(batch.submissions).sequence + 1, batch.tree.root, commitment);
}

/** Proves that the log has reached a height. */
export function certified(
  height: number,
  root: Buffer = Buffer.alloc(HASH_BYTES),
  refusals = root,
): Completion {
  const completed = { height, root, refusals };
  return { ...completed, certificate: certify(completionStatement(committee.epoch.id, completed)) };
}
