import type { Decision } from '../../actors/ordering/port.js';
import { hash, hex } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { type OrderingMessage, voteIn } from './dialects.js';

/** A property of total-order broadcast that a run broke. */
export class OrderingViolation extends Error {
  override readonly name = 'OrderingViolation';

  constructor(
    readonly property: 'agreement' | 'order' | 'integrity' | 'no duplication' | 'one vote' | 'liveness',
    detail: string,
  ) {
    super(`${property}: ${detail}`);
  }
}

export const nameOf = (payload: Buffer): string => hex(hash(payload));

/** Watches the correct servers, across their restarts, and throws at the first sign of a broken property. */
export class OrderingChecker {
  /** The slot at which each payload was first decided. */
  private readonly slots = new Map<string, number>();
  private readonly positions = new Map<string, number>();
  private readonly decisions: string[] = [];
  private readonly choices = new Map<string, string>();
  private readonly attested = new Map<number, Buffer>();
  private count = 0;

  constructor(private readonly mayBeDecided: (payload: Buffer) => boolean) {}

  get last(): number {
    return this.decisions.length;
  }

  slotOf(payload: Buffer): number | undefined {
    return this.slots.get(nameOf(payload));
  }

  decided(server: number, index: number, decision: Decision | undefined): void {
    if (decision?.index !== index || index > this.last + 1) {
      throw new OrderingViolation('order', `server ${server} announced slot ${index} but left a gap there`);
    }
    const names = decision.payloads.map(nameOf);
    if (index <= this.last) {
      if (this.decisions[index - 1] === names.join()) return;
      throw new OrderingViolation('agreement', `server ${server} decided slot ${index} differently`);
    }
    if (!decision.payloads.every(this.mayBeDecided)) {
      throw new OrderingViolation(
        'integrity',
        `slot ${index} holds a payload that is invalid or was never submitted`,
      );
    }
    this.decisions.push(names.join());
    for (const name of names) {
      if (++this.count - (this.positions.get(name) ?? -Infinity) <= LIMITS.repeatWindowPayloads) {
        throw new OrderingViolation(
          'no duplication',
          `slot ${index} repeats a payload of slot ${this.slots.get(name)}`,
        );
      }
      this.positions.set(name, this.count);
      if (!this.slots.has(name)) this.slots.set(name, index);
    }
  }

  sent(server: number, message: OrderingMessage | undefined): void {
    if (message?.type === 'attestation') return this.attests(server, message);
    const vote = voteIn(message);
    if (!vote) return;
    const key = `${server} in ${vote.round}`;
    if ((this.choices.get(key) ?? vote.choice) !== vote.choice) {
      throw new OrderingViolation('one vote', `server ${key} voted for two values`);
    }
    this.choices.set(key, vote.choice);
  }

  /** With f faulty servers, one correct server's attestation is enough to decide a slot. */
  private attests(server: number, { index, digest }: { index: number; digest: Buffer }): void {
    if (this.attested.get(index)?.equals(digest) === false)
      throw new OrderingViolation('agreement', `server ${server} read slot ${index} differently`);
    this.attested.set(index, digest);
  }
}
