import type { Context } from '../../actors/ordering/context.js';
import type { OrderingPorts } from '../../actors/ordering/port.js';
import { digestOf, type Payloads, payloadsShape } from '../../actors/ordering/support/payloads.js';
import { stored } from '../../actors/ordering/support/stored.js';
import { hex } from '../../protocol/bytes.js';
import { nullable, record } from '../../protocol/codec.js';
import { damaged, load } from '../../storage/store.js';
import {
  type LockedValue,
  type Quorum,
  quorumShape,
  type Sync,
  syncShape,
  type Vote,
  voteShape,
} from '../messages.js';
import { isHigher, isQuorum, isSameRound, NO_ROUND } from '../support/proofs.js';

const VOTES_KEY = 'ordering/bftsmart/votes';
const SYNC_KEY = 'ordering/bftsmart/sync';
const valueKey = (digest: Buffer): string => `ordering/bftsmart/value/${hex(digest)}`;
const votesFormat = stored(record({ written: nullable(voteShape), lock: nullable(quorumShape) }));
const syncFormat = stored(syncShape);
const valueFormat = stored(payloadsShape);

/** The rules' state to read, and of the ways to change it only those named. */
export type Rules<Changes extends keyof VotingRules = never> = Pick<
  VotingRules,
  'sync' | 'written' | 'lock' | 'lockedValue' | 'valueOf' | 'mayConfirm' | Changes
>;

/** What this server may sign. Whatever it allows it also writes to the store; the caller flushes, then sends. */
export class VotingRules {
  private votes: { written: Vote | null; lock: Quorum | null };
  private lastSync: Sync;

  constructor(private readonly context: Pick<OrderingPorts, 'committee' | 'store'> & Pick<Context, 'views'>) {
    this.votes = load(context.store, VOTES_KEY, votesFormat) ?? { written: null, lock: null };
    this.lastSync = load(context.store, SYNC_KEY, syncFormat) ?? { view: 0, claims: [], carried: null };
  }

  /** One WRITE a round, in the current view, and never against the lock that the view began with. */
  write(vote: Vote, payloads: Payloads): boolean {
    const { written, sync } = this;
    if (!sync || !this.context.views.mayVoteIn(vote.view)) return false;
    const { carried } = sync;
    if (carried && vote.index < carried.index) return false;
    if (carried && vote.index === carried.index && !vote.digest.equals(carried.digest)) return false;
    if (written && !isHigher(vote, written)) return this.hasWritten(vote);
    this.save({ written: vote }, vote.digest, payloads);
    return true;
  }

  /** An ACCEPT only for the value written, in the current view, and with a lock on it. */
  accept(writes: Quorum, payloads: Payloads): boolean {
    if (!this.hasWritten(writes) || !this.context.views.mayVoteIn(writes.view)) return false;
    if (this.isAboveLock(writes)) this.save({ lock: writes }, writes.digest, payloads);
    return true;
  }

  /** Votes for a value that is decided need no record, but they are still this server's only ones in the round. */
  mayConfirm(decided: Vote): boolean {
    const { written } = this;
    return (
      this.context.views.mayVoteIn(decided.view) &&
      (!written || isHigher(decided, written) || this.hasWritten(decided))
    );
  }

  /** Any genuine lock is safe to hold. False if this one is higher than the own and not genuine. */
  adopt(locked: LockedValue): boolean {
    if (!locked || !this.isAboveLock(locked.lock)) return true;
    const { lock, payloads } = locked;
    if (!digestOf(payloads).equals(lock.digest) || !isQuorum(this.context.committee, 'write', lock))
      return false;
    this.save({ lock }, lock.digest, payloads);
    return true;
  }

  /** The caller has checked that it is justified. */
  synchronize({ view, claims, carried }: Sync): void {
    this.lastSync = { view, claims, carried };
    this.context.store.put(SYNC_KEY, syncFormat.encode(this.lastSync));
  }

  /** How the current view began; undefined until its leader has said. */
  get sync(): Readonly<Sync> | undefined {
    return this.lastSync.view === this.context.views.view ? this.lastSync : undefined;
  }

  get written(): Readonly<Vote> | null {
    return this.votes.written;
  }

  get lock(): Readonly<Quorum> | null {
    return this.votes.lock;
  }

  lockedValue(): LockedValue {
    return this.lock && { lock: this.lock, payloads: this.valueOf(this.lock) };
  }

  /** The payloads of the last WRITE or of the lock. */
  valueOf({ digest }: Vote): Payloads {
    const payloads = load(this.context.store, valueKey(digest), valueFormat);
    if (!payloads) throw damaged('value of a vote');
    return payloads;
  }

  private hasWritten(vote: Vote): boolean {
    return isSameRound(this.written, vote) && this.written!.digest.equals(vote.digest);
  }

  private isAboveLock(vote: Vote): boolean {
    return isHigher(vote, this.lock ?? NO_ROUND);
  }

  private valueKeys(): string[] {
    return [this.written, this.lock].flatMap((vote) => (vote ? [valueKey(vote.digest)] : []));
  }

  private save(change: Partial<VotingRules['votes']>, digest: Buffer, payloads: Payloads): void {
    const { store } = this.context;
    const before = this.valueKeys();
    this.votes = { ...this.votes, ...change };
    const after = this.valueKeys();
    if (!before.includes(valueKey(digest))) store.put(valueKey(digest), valueFormat.encode(payloads));
    for (const key of before) if (!after.includes(key)) store.remove(key);
    store.put(VOTES_KEY, votesFormat.encode(this.votes));
  }
}
