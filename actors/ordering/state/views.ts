import { bool, record } from '../../../protocol/codec.js';
import { type Committee, statement } from '../../../protocol/committee.js';
import { load, type Store } from '../../../storage/store.js';
import { type ProvenView, provenViewFields } from '../messages.js';
import type { OrderingPorts } from '../port.js';
import { stored } from '../support/stored.js';

const KEY = 'ordering/view';
const format = stored(record({ ...provenViewFields, stopped: bool, recovering: bool }));

export function stopStatement(committee: Committee, view: number): Buffer {
  return statement('ordering/stop', committee.clusterId, view);
}

/** The view (BFT-SMaRt's regency) that this server is in. It is entered on a certificate and never left back. */
export class Views {
  private state;
  private readonly store: Store;
  private readonly committee: Committee;

  constructor({ store, committee, mayHaveLostVotes }: OrderingPorts) {
    this.store = store;
    this.committee = committee;
    this.state = load(store, KEY, format) ?? {
      view: 0,
      certificate: null,
      stopped: false,
      recovering: false,
    };
    if (mayHaveLostVotes) this.save({ recovering: true });
  }

  get view(): number {
    return this.state.view;
  }

  get proven(): ProvenView {
    return { view: this.state.view, certificate: this.state.certificate };
  }

  get leader(): number {
    return this.leaderOf(this.view);
  }

  /** Whether this server asked to leave the view. It votes on until a quorum has, so asking alone is harmless. */
  get stopped(): boolean {
    return this.state.stopped;
  }

  get recovering(): boolean {
    return this.state.recovering;
  }

  leaderOf(view: number): number {
    return view % this.committee.size;
  }

  mayVoteIn(view: number): boolean {
    return view === this.view && !this.recovering;
  }

  /** Whether a quorum asked to leave the view before. */
  isProven({ view, certificate }: ProvenView): boolean {
    if (view === 0) return true;
    const { committee } = this;
    return (
      !!certificate && committee.verify(certificate, stopStatement(committee, view - 1), committee.quorum)
    );
  }

  enter({ view, certificate }: ProvenView): void {
    this.save({ view, certificate, stopped: false });
  }

  stop(): void {
    this.save({ stopped: true });
  }

  recovered(): void {
    this.save({ recovering: false });
  }

  private save(change: Partial<Views['state']>): void {
    this.state = { ...this.state, ...change };
    this.store.put(KEY, format.encode(this.state));
  }
}
