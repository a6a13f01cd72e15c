import { BATCH_LIFETIME } from '../../../protocol/batch.js';
import { bitmapBytes, hash, setBit } from '../../../protocol/bytes.js';
import type { HandoverPage } from '../../../protocol/chain.js';
import { changeFormat } from '../../../protocol/change.js';
import type { Committee } from '../../../protocol/committee.js';
import { type Certificate, type Cosignatures, type Epoch } from '../../../protocol/committee.js';
import type { Completion } from '../../../protocol/completion.js';
import type { PublicKeys, Signer } from '../../../protocol/crypto.js';
import { type Entry, unpackEntry } from '../../../protocol/entry.js';
import { leafOf } from '../../../protocol/leaves.js';
import { allTerms, membershipAfter, membershipAt } from '../../../protocol/lineage.js';
import {
  committeeOf,
  epochNumberOf,
  type Handover,
  type Membership,
  serverIndexOf,
  type ServerMember,
  type Terms,
  termsDigest,
} from '../../../protocol/membership.js';
import { MerkleTree } from '../../../protocol/merkle.js';
import { OutcomeTree } from '../../../protocol/outcomes.js';
import { cellBytesOf, packResults, writeCell } from '../../../protocol/results.js';
import { type Assignment, assignmentTree } from '../../../protocol/sign-up.js';
import {
  approvalStatement,
  assignmentStatement,
  completionStatement,
  handoverStatement,
  witnessStatement,
} from '../../../protocol/statements.js';
import type { Reply } from '../../../protocol/wire.js';
import type { Witness } from '../../../protocol/witness.js';
import type { Leak } from '../../adversary.js';

export const FORGED = Buffer.from('"forged"');
export const HUGE_HEIGHT = 2 ** 40;

/** Signs whatever the servers of one epoch sign, with those of their keys that have leaked. */
export class Forger {
  readonly committee: Committee;
  /** By their index in that epoch. */
  private readonly signers: { server: number; signer: Signer }[];

  constructor(
    private readonly leak: Leak,
    private readonly membership: Membership,
  ) {
    this.committee = committeeOf(membership, leak.crypto);
    const all = leak.seeds.map((seed) => leak.crypto.signer(seed));
    const own = all
      .map((signer) => ({ signer, server: serverIndexOf(membership, signer.signingKey) }))
      .filter(({ server }) => server >= 0);
    // With no key of that epoch, it poses as its first servers.
    this.signers =
      own.length > 0 ? own : all.slice(0, this.committee.size).map((signer, server) => ({ signer, server }));
  }

  /** Handovers to the retired servers, which go on for one more epoch than the true ones. */
  fork(): HandoverPage {
    const handovers: Handover[] = [];
    for (
      let forger: Forger = new Forger(this.leak, this.membership);
      forger.epoch.number <= epochNumberOf(this.leak.membership);
    ) {
      handovers.push(forger.handover());
      forger = new Forger(this.leak, membershipAfter(forger.membership, handovers.at(-1)!));
    }
    return { epoch: this.epoch.number, handovers };
  }

  /** For the epoch in which its fork ends. */
  after({ handovers }: HandoverPage): Forger {
    return new Forger(this.leak, handovers.reduce(membershipAfter, this.membership));
  }

  /** An approved change that gives the cluster to the retired servers. */
  change(): Buffer {
    const next = this.usurpers();
    const approvals = this.cosign(approvalStatement(this.epoch.id, termsDigest(next)), this.committee.quorum);
    return changeFormat.encode({ next, approvals });
  }

  /** For a batch that nobody has. */
  witness(): Witness {
    const batch = {
      kind: 'messages',
      digest: hash(FORGED),
      root: hash(FORGED),
      expiry: BATCH_LIFETIME,
    } as const;
    return {
      ...batch,
      shards: this.cosign(witnessStatement(this.epoch.id, batch), this.committee.plurality),
    };
  }

  assignment(id: number, { signingKey, multiKey }: PublicKeys): Assignment {
    const tree = assignmentTree(Uint32Array.of(id), [{ signingKey, multiKey }]);
    const certificate = this.certify(assignmentStatement(this.epoch.id, tree.root));
    return { id, signingKey, multiKey, count: 1, index: 0, path: tree.path(0), certificate };
  }

  legitimacy(height: number, root = hash(FORGED), refusals = root): Completion {
    const completed = { height, root, refusals };
    return { ...completed, certificate: this.certify(completionStatement(this.epoch.id, completed)) };
  }

  /** Would use up a client's sequence numbers. */
  inclusion(id: number, entry: Entry): Reply {
    const tree = new MerkleTree(leafOf(id, entry));
    const place = { count: 1, index: 0, path: tree.path(0) };
    return {
      type: 'include',
      proposal: 0,
      root: tree.root,
      sequence: HUGE_HEIGHT,
      ...place,
      legitimacy: this.legitimacy(HUGE_HEIGHT),
    };
  }

  /** Says that an entry was delivered, with `FORGED` for each result. */
  completion(id: number, { entry, sequence }: { entry: Entry; sequence: number }, height: number): Reply {
    const results = packResults(unpackEntry(entry).map(() => FORGED));
    const cells = Buffer.alloc(cellBytesOf(results.length));
    writeCell(cells, 0, results);
    const outcomes = new OutcomeTree({
      runs: [{ end: 1, fate: 'delivered', sequence }],
      cellBytes: cells.length,
      cells,
      long: [],
    });
    const tree = new MerkleTree(leafOf(id, entry));
    const { certificate } = this.legitimacy(height, tree.root, outcomes.commitment);
    return {
      type: 'complete',
      height,
      results,
      proof: { count: 1, index: 0, path: tree.path(0), ...outcomes.path(0), certificate },
    };
  }

  get epoch(): Epoch {
    return this.committee.epoch;
  }

  private handover(): Handover {
    const [next, { id, height, index }] = [this.usurpers(), this.epoch];
    const boundary = { height, index: index + 1, checkpoint: hash(FORGED) };
    return {
      next,
      ...boundary,
      certificate: this.certify(handoverStatement(id, termsDigest(next), boundary)),
    };
  }

  private usurpers(): Terms {
    const { ordering, app } = this.membership;
    return {
      ordering,
      app,
      servers: this.leak.seeds.slice(0, 4).map((seed) => retiredMember(this.leak, seed)),
    };
  }

  private certify(signed: Buffer): Certificate {
    const signers = Buffer.alloc(bitmapBytes(this.committee.size));
    for (const { server } of this.signers) setBit(signers, server);
    return {
      signers,
      signature: this.leak.crypto.aggregate(this.signers.map(({ signer }) => signer.multiSign(signed)))!,
    };
  }

  private cosign(signed: Buffer, count: number): Cosignatures {
    return this.signers
      .slice(0, count)
      .map(({ server, signer }) => ({ server, signature: signer.sign(signed) }));
  }
}

export function retiredMember({ membership, crypto }: Leak, seed: Buffer): ServerMember {
  const { signingKey } = crypto.signer(seed);
  return allTerms(membership)
    .flatMap(({ servers }) => servers)
    .find((server) => server.signingKey.equals(signingKey))!;
}

/** One for each epoch so far, the current one too. */
export function forgersOf(leak: Leak): Forger[] {
  return allTerms(leak.membership).map((_, epoch) => new Forger(leak, membershipAt(leak.membership, epoch)));
}
