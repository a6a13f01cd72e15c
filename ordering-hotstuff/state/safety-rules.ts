import type { Context } from '../../actors/ordering/context.js';
import type { OrderingPorts } from '../../actors/ordering/port.js';
import { stored } from '../../actors/ordering/support/stored.js';
import type { DeepReadonly } from '../../actors/runtime/ownership.js';
import { HASH_BYTES } from '../../protocol/bytes.js';
import { fixed, type Infer, record } from '../../protocol/codec.js';
import { load } from '../../storage/store.js';
import { type Header, type Qc, qcShape, roundFields } from '../messages.js';
import { GENESIS, hashOf, isGenuine, isHigher, roundOf } from '../support/blocks.js';

const KEY = 'ordering/hotstuff/safety';
const stateShape = record({
  voted: record({ ...roundFields, hash: fixed(HASH_BYTES) }),
  lock: record(roundFields),
  highQc: qcShape,
});
type State = Infer<typeof stateShape>;
const format = stored(stateShape);

/** The rules' state to read, and of the ways to change it only those named. */
export type Rules<Changes extends keyof SafetyRules = never> = Pick<
  SafetyRules,
  'highQc' | 'voted' | Changes
>;

/** What this server may sign. Whatever it allows it also writes to the store; the caller flushes, then sends. */
export class SafetyRules {
  private state: State;

  constructor(private readonly context: Pick<OrderingPorts, 'committee' | 'store'> & Pick<Context, 'views'>) {
    const voted = { ...GENESIS, hash: Buffer.alloc(HASH_BYTES) };
    this.state = load(context.store, KEY, format) ?? { voted, lock: GENESIS, highQc: null };
  }

  /**
   * One vote a round, in rising rounds of the current view, and only on an earlier round's certificate that
   * is as high as the lock. The vote locks the block's grandparent. The caller has checked `justify` and built `header` on it.
   */
  vote(header: Header, justify: Qc): boolean {
    const { voted, lock } = this.state;
    const hash = hashOf(header);
    if (!this.context.views.mayVoteIn(header.view) || !isHigher(header, roundOf(justify))) return false;
    if (!isHigher(header, voted)) return hash.equals(voted.hash);
    if (isHigher(lock, roundOf(justify))) return false;
    const grandparent = justify
      ? { view: justify.header.parentView, height: justify.header.height - 1 }
      : GENESIS;
    this.state.voted = { view: header.view, height: header.height, hash };
    if (isHigher(grandparent, lock)) this.state.lock = grandparent;
    this.save();
    return true;
  }

  /** Keeps the highest certificate. False if this one is higher and not genuine; a lower one is not checked. */
  observe(qc: Qc): boolean {
    if (!isHigher(roundOf(qc), roundOf(this.highQc))) return true;
    if (!isGenuine(this.context.committee, qc)) return false;
    this.state.highQc = qc;
    this.save();
    return true;
  }

  /** For a server that lost its lock: a quorum holds certificates as high as any lock, so it locks on theirs. */
  lockOn(qc: Qc): boolean {
    if (!isGenuine(this.context.committee, qc)) return false;
    const { view, height } = roundOf(qc);
    if (isHigher({ view, height }, this.state.lock)) this.state.lock = { view, height };
    this.save();
    return this.observe(qc);
  }

  get highQc(): DeepReadonly<Qc> {
    return this.state.highQc;
  }

  get voted(): Readonly<State['voted']> {
    return this.state.voted;
  }

  private save(): void {
    this.context.store.put(KEY, format.encode(this.state));
  }
}
