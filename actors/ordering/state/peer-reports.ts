import type { Committee } from '../../../protocol/committee.js';

interface Report {
  readonly view: number;
  readonly index: number;
}

/** How far each other server last said that it was. */
export class PeerReports {
  private readonly reports = new Map<number, Report>();

  constructor(private readonly committee: Pick<Committee, 'quorum' | 'plurality'>) {}

  /** Whether those who have reported make a quorum with this server. */
  get hasQuorum(): boolean {
    return 1 + this.reports.size >= this.committee.quorum;
  }

  /** The highest index that f+1 of them claim, and so a correct one has. */
  get provenIndex(): number {
    const indexes = Array.from(this.reports.values(), ({ index }) => index).sort((a, b) => b - a);
    return indexes[this.committee.plurality - 1] ?? 0;
  }

  of(peer: number): Report | undefined {
    return this.reports.get(peer);
  }

  note(peer: number, report: Report): void {
    this.reports.set(peer, report);
  }

  forget(peer: number): void {
    this.reports.delete(peer);
  }
}
