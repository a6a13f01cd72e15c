import { openDecision } from '../support/decisions.js';
import type { Ordering } from '../../ordering/port.js';
import type { LedgerView } from './ledger.js';

/** A quorum agrees on another state than this server's; or f+1 contradict it, and no quorum agrees on any. */
export type Drift = 'outvoted' | 'noQuorum';

/** Whether this server's state is fit to be shown. */
export class Standing {
  drift: Drift | undefined;
  /** No quorum has shown the same state after a migration yet. Until a message runs, a faulty one can still be mended. */
  doubtsMigration = false;
  /** The last decision that the server's earlier life can have applied, until this one has too. */
  private shownIndex: number;

  constructor(
    private readonly ledger: Pick<LedgerView, 'index' | 'awaits' | 'isRestoring' | 'closing'>,
    private readonly ordering: Pick<Ordering, 'read'>,
  ) {
    // The port has no call for the last decision, so it is found by doubling and halving.
    let [index, stride] = [ledger.index, 1];
    while (ordering.read(index + stride)) stride *= 2;
    for (; stride >= 1; stride /= 2) if (ordering.read(index + stride)) index += stride;
    this.shownIndex = index;
  }

  /** Why the state must not be shown now, if so. */
  get objection(): string | undefined {
    if (this.drift === 'outvoted')
      return "A quorum contradicts this server's state, so it answers nothing. Ask another.";
    return this.ledger.isRestoring || this.isReplaying()
      ? 'This server is catching up with what it showed before. Ask again soon.'
      : undefined;
  }

  private isReplaying(): boolean {
    const { ledger, ordering } = this;
    for (let index = ledger.index + 1; index <= this.shownIndex && !ledger.closing; index++) {
      const { witnesses, closing } = openDecision(ordering.read(index) ?? { index, payloads: [] });
      if (witnesses.some((witness) => ledger.awaits(witness))) return true;
      if (closing) break;
    }
    this.shownIndex = 0;
    return false;
  }
}
