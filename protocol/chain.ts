import { type Observable, Subject } from 'rxjs';
import { handoverShape, verifyHandover } from './change.js';
import { array, codec, uint } from './codec.js';
import type { Committee } from './committee.js';
import { LIMITS } from './limits.js';
import { membershipAfter } from './lineage.js';
import { type Handover, lineageOf, type Membership } from './membership.js';

/** A page has one handover, and more as long as it stays within this. It thus fits a message to a client. */
const PAGE_BYTES = 16 * 1024;

/** Consecutive handovers, of which the first ended `epoch`. */
export const handoverPageFields = {
  epoch: uint(LIMITS.changes),
  handovers: array(handoverShape, LIMITS.changes),
};

export interface HandoverPage {
  readonly epoch: number;
  readonly handovers: Handover[];
}

const handoverFormat = codec(handoverShape);

/** A node's view of its cluster, which moves on with each handover that the epoch before has certified. */
export class Chain {
  committee: Committee;
  private readonly changes = new Subject<Membership>();
  readonly changes$: Observable<Membership> = this.changes.asObservable();

  constructor(
    public membership: Membership,
    readonly committeeOf: (membership: Membership) => Committee,
  ) {
    this.committee = committeeOf(membership);
  }

  get epoch(): number {
    return this.committee.epoch.number;
  }

  /** Follows the handovers that are new here. False if one is a forgery. */
  take({ epoch, handovers }: HandoverPage): boolean {
    const before = this.membership;
    const isGenuine = (epoch <= this.epoch ? handovers.slice(this.epoch - epoch) : []).every((handover) => {
      if (!verifyHandover(this.committee, handover)) return false;
      this.membership = membershipAfter(this.membership, handover);
      this.committee = this.committeeOf(this.membership);
      return true;
    });
    if (this.membership !== before) this.changes.next(this.membership);
    return isGenuine;
  }

  /** For whoever is still in `epoch`. */
  pageAfter(epoch: number): HandoverPage {
    const later = lineageOf(this.membership).handovers.slice(epoch);
    let bytes = 0;
    const end = later.findIndex(
      (handover, i) => (bytes += handoverFormat.encode(handover).length) > PAGE_BYTES && i > 0,
    );
    return { epoch, handovers: end < 0 ? later : later.slice(0, end) };
  }

  /** The node has ended. */
  async close(): Promise<void> {
    this.changes.complete();
  }
}
