import { encodeBatch, fitsBatch, packStragglers } from '../../../protocol/batch.js';
import { asBuffer, EMPTY } from '../../../protocol/bytes.js';
import { MULTI_KEY_BYTES, SHARE_BYTES } from '../../../protocol/crypto.js';
import { type Entries, toColumns } from '../../../protocol/entry.js';
import { invariant } from '../../../protocol/errors.js';
import { leavesOf } from '../../../protocol/leaves.js';
import { MerkleTree } from '../../../protocol/merkle.js';
import { reductionStatement } from '../../../protocol/statements.js';
import type { Reply } from '../../../protocol/wire.js';
import type { Session } from '../../../transport/ports.js';
import type { Verifier } from '../../verifier/verifier.js';
import type { Caller, Submission } from '../messages.js';

/** How far a client has got; 0 if it is a straggler from the start. */
const [ASKED, SIGNED] = [1, 2];

/** A batch whose entries are fixed, and the shares that its clients have sent. */
export class Proposal {
  /** In the order of the batch. */
  readonly submissions: readonly Submission[];
  readonly entries: Entries;
  readonly tree: MerkleTree;
  /** The submission with the highest number, under which all who multi-sign are delivered. */
  private readonly highest: Submission;
  /** The places of the clients that are asked for a share. */
  readonly awaited: number[] = [];
  /** How many of them have not answered. */
  missing: number;
  private readonly stages: Uint8Array;
  /** One row an entry, so that no share stays an object of its own. */
  private readonly shares: Buffer;

  constructor(submissions: readonly Submission[], awaits: (caller: Caller) => boolean) {
    this.submissions = submissions.toSorted((a, b) => a.caller.id - b.caller.id);
    const count = submissions.length;
    const ids = new Uint32Array(count);
    this.stages = new Uint8Array(count);
    this.submissions.forEach(({ caller }, index) => {
      ids[index] = caller.id;
      if (!awaits(caller)) return;
      this.stages[index] = ASKED;
      this.awaited.push(index);
    });
    this.entries = toColumns(
      ids,
      this.submissions.map(({ entry }) => entry),
    );
    invariant(
      count > 0 && fitsBatch(count, this.entries.payloads.length),
      'the batcher proposes what fits a batch',
    );
    this.tree = new MerkleTree(asBuffer(leavesOf(this.entries)));
    this.highest = this.submissions.reduce((a, b) => (b.sequence > a.sequence ? b : a));
    this.missing = this.awaited.length;
    this.shares = this.missing > 0 ? Buffer.allocUnsafeSlow(count * SHARE_BYTES) : EMPTY;
  }

  /** Step 4, for the client at `index`. */
  inclusion(proposal: number, index: number): Reply {
    const { sequence, legitimacy } = this.highest;
    const { root, count } = this.tree;
    return {
      type: 'include',
      proposal,
      root,
      sequence,
      count,
      index,
      path: this.tree.path(index),
      legitimacy: sequence > this.submissions[index].sequence ? legitimacy : null,
    };
  }

  /** False unless it is the first share from the session of a client that was asked. */
  takeShare(session: Session, index: number, share: Buffer): boolean {
    if (this.stages[index] !== ASKED || this.submissions[index].caller.session !== session) return false;
    this.shares.set(share, index * SHARE_BYTES);
    this.stages[index] = SIGNED;
    this.missing--;
    return true;
  }

  hasSigned(index: number): boolean {
    return this.stages[index] === SIGNED;
  }

  /** Ends the reduction: sums the good shares, and forgets the rest. */
  async reduce(
    verifier: Pick<Verifier, 'run'>,
    clusterId: Buffer,
  ): Promise<{ sum: Buffer | null; falseShares: number }> {
    const { submissions, shares } = this;
    const signers = this.awaited.filter((index) => this.hasSigned(index));
    if (signers.length === 0) return { sum: null, falseShares: 0 };
    const multiKeys = Buffer.allocUnsafeSlow(signers.length * MULTI_KEY_BYTES);
    signers.forEach((index, i) => {
      multiKeys.set(submissions[index].caller.multiKey, i * MULTI_KEY_BYTES);
      if (index > i) shares.copyWithin(i * SHARE_BYTES, index * SHARE_BYTES, (index + 1) * SHARE_BYTES);
    });
    const { multiSignature, bad } = await verifier.run('reduction', {
      statement: reductionStatement(clusterId, this.tree.root, this.highest.sequence),
      multiKeys,
      shares: shares.subarray(0, signers.length * SHARE_BYTES),
    });
    for (const i of bad) this.stages[signers[i]] = ASKED;
    return { sum: multiSignature, falseShares: bad.length };
  }

  get stragglers(): Submission[] {
    return this.submissions.filter((_, index) => !this.hasSigned(index));
  }

  /** Step 7. */
  encode(multiSignature: Buffer | null): Buffer {
    const stragglers: { index: number; sequence: number; signature: Buffer }[] = [];
    this.submissions.forEach(({ sequence, signature }, index) => {
      if (!this.hasSigned(index)) stragglers.push({ index, sequence, signature });
    });
    const { entries, highest } = this;
    return encodeBatch({
      entries,
      sequence: highest.sequence,
      multiSignature,
      stragglers: packStragglers(stragglers),
    });
  }
}
