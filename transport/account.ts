import { LIMITS } from '../protocol/limits.js';

export const [SESSIONS, QUEUED_BYTES, REASSEMBLY_BYTES, CONNECTIONS] = [0, 1, 2, 3];

/** How much there is of each. Connections are sessions that take a file descriptor. */
export function totalsWith(connections: number): readonly number[] {
  return [LIMITS.sessions, LIMITS.allSessionsQueueBytes, LIMITS.reassemblyBytes, connections];
}

/** A socket may hold as much as is still free, and a host three times that. */
export const [SOCKET_WEIGHT, HOST_WEIGHT] = [1, 3];

/**
 * What a socket, a host or everyone holds. A share shrinks as the total fills, so whoever holds little
 * still gets some when the greedy get no more.
 */
export class Account {
  readonly held = [0, 0, 0, 0];
  private readonly root: Account;

  constructor(
    private readonly parent?: Account,
    private readonly weight = Infinity,
    private readonly totals: readonly number[] = parent?.totals ?? totalsWith(0),
  ) {
    this.root = parent?.root ?? this;
  }

  take(resource: number, amount: number): boolean {
    const free = this.totals[resource] - this.root.held[resource] - amount;
    if (free < 0 || !this.allows(resource, amount, free)) return false;
    this.give(resource, -amount);
    return true;
  }

  give(resource: number, amount: number): void {
    this.held[resource] -= amount;
    this.parent?.give(resource, amount);
  }

  private allows(resource: number, amount: number, free: number): boolean {
    if (!this.parent) return true;
    return this.held[resource] + amount <= this.weight * free && this.parent.allows(resource, amount, free);
  }
}
