import { type Committee, statement } from '../../protocol/committee.js';
import type { Phase, Quorum, Round, Sync, Vote } from '../messages.js';

/** The round of a server that has no lock: below every real one. */
export const NO_ROUND: Round = { view: 0, index: 0 };

/** Locks rank by slot first: a lock on a slot shows that every earlier slot is decided. */
export function isHigher(a: Round, b: Round): boolean {
  return a.index > b.index || (a.index === b.index && a.view > b.view);
}

export function isSameRound(a: Round | null | undefined, b: Round): boolean {
  return a?.view === b.view && a.index === b.index;
}

export function voteStatement(committee: Committee, phase: Phase, { view, index, digest }: Vote): Buffer {
  return statement(`bftsmart/${phase}`, committee.clusterId, view, index, digest);
}

export function claimStatement(committee: Committee, view: number, lock: Round): Buffer {
  return statement('bftsmart/stopdata', committee.clusterId, view, lock.view, lock.index);
}

function areQuorum(committee: Committee, signers: readonly { server: number }[]): boolean {
  const servers = new Set(signers.map(({ server }) => server));
  return servers.size === signers.length && servers.size >= committee.quorum;
}

export function isQuorum(committee: Committee, phase: Phase, quorum: Quorum): boolean {
  return committee.verifyCosignatures(
    quorum.signatures,
    voteStatement(committee, phase, quorum),
    committee.quorum,
  );
}

/** The leader-change rule: the carried lock is genuine, and no lock of a quorum is higher. */
export function isJustified(committee: Committee, { view, claims, carried }: Sync): boolean {
  return (
    areQuorum(committee, claims) &&
    claims.every((claim) => !isHigher(claim, carried ?? NO_ROUND)) &&
    claims.every((claim) =>
      committee.isSignedBy(claim.server, claimStatement(committee, view, claim), claim.signature),
    ) &&
    (!carried || isQuorum(committee, 'write', carried))
  );
}

/** The votes of one phase of one round. Only a server's first counts. */
export class Tally {
  quorum: Quorum | undefined;
  private readonly voters = new Set<number>();
  private readonly byDigest = new Map<string, Quorum['signatures']>();

  constructor(private readonly committee: Committee) {}

  has(server: number): boolean {
    return this.voters.has(server);
  }

  /** The caller has checked the signature. */
  add(server: number, { view, index, digest }: Vote, signature: Buffer): void {
    if (this.quorum || this.has(server)) return;
    this.voters.add(server);
    const key = digest.toString('latin1');
    const signatures = this.byDigest.get(key) ?? [];
    this.byDigest.set(key, signatures);
    signatures.push({ server, signature });
    if (signatures.length >= this.committee.quorum) this.quorum = { view, index, digest, signatures };
  }
}
