import type { Clock } from '../../protocol/clock.js';
import type { Committee } from '../../protocol/committee.js';

/** How much of a certified vertex a peer has. A fetch says it of each place, in a byte. */
export const [LACKS, HAS_BODY, NEEDS_NOTHING] = [0, 1, 2];

/**
 * Which authors have lately left which peers without their vertices. Each would otherwise cost those peers a
 * fetch in every round.
 */
export class Neglect {
  /** By peer and author: until when it is taken to lack a body, and a certificate. */
  private readonly untilMs = new Map<number, { body: number[]; certificate: number[] }>();

  constructor(
    private readonly clock: Pick<Clock, 'now'>,
    private readonly committee: Pick<Committee, 'indexes' | 'faults'>,
    private readonly memoryMs: number,
  ) {}

  note(peer: number, author: number, held: number): void {
    const untilMs = this.untilMs.get(peer) ?? { body: [], certificate: [] };
    this.untilMs.set(peer, untilMs);
    untilMs.certificate[author] = this.clock.now() + this.memoryMs;
    if (held === LACKS) untilMs.body[author] = untilMs.certificate[author];
  }

  /** For each author, how much of its next vertex the peer is likely to have. */
  expectedAt(peer: number): number[] {
    const { indexes, faults } = this.committee;
    const [{ body = [], certificate = [] } = {}, nowMs] = [this.untilMs.get(peer), this.clock.now()];
    // If it lacks more than faulty authors can explain, it is behind, and more bytes would not help it.
    const isBehind = body.filter((untilMs) => untilMs > nowMs).length > faults;
    return indexes.map((author) =>
      body[author] > nowMs && !isBehind ? LACKS : certificate[author] > nowMs ? HAS_BODY : NEEDS_NOTHING,
    );
  }
}
