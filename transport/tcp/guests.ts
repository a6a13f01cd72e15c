import { systemClock, TokenBucket } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Metrics } from '../../protocol/observability.js';
import type { Connection, Meter } from './connection.js';

const RESUME_EVERY_MS = 10;
const BURST_BYTES = 2 ** 20;

/** The entries of the party that has the most, oldest first. */
export function ofBusiest<T>(entries: Iterable<T>, partyOf: (entry: T) => string): T[] {
  const byParty = new Map<string, T[]>();
  let busiest: T[] = [];
  for (const entry of entries) {
    const party = partyOf(entry);
    const group = byParty.get(party) ?? [];
    if (group.length === 0) byParty.set(party, group);
    if (group.push(entry) > busiest.length) busiest = group;
  }
  return busiest;
}

interface Guest {
  readonly connection: Connection;
  readonly host: string;
  heldBytes: number;
}

/** Bounds what peers that the cluster file does not list can cost: connections, memory and reading. */
export class Guests {
  private readonly guests = new Map<Connection, Guest>();
  private readonly paused = new Set<Connection>();
  private readonly sharedRate = new TokenBucket(systemClock, LIMITS.allGuestsBytesPerSecond, 2 * BURST_BYTES);
  private heldBytes = 0;
  private resumeTimer?: NodeJS.Timeout;

  constructor(private readonly metrics: Metrics) {}

  /** Undefined if there is no room. A host that holds more than its share makes room for others. */
  admit(connection: Connection, host: string): Meter | undefined {
    if (this.guests.size >= LIMITS.guestConnections) {
      this.metrics.refuse('too_many_guests');
      const busiest = ofBusiest(this.guests.values(), (guest) => guest.host);
      const own = [...this.guests.values()].filter((guest) => guest.host === host);
      if (own.length + 1 >= busiest.length) return undefined;
      busiest[0].connection.close('its host has too many guests');
    }
    const guest = { connection, host, heldBytes: 0 };
    const rate = new TokenBucket(systemClock, LIMITS.guestBytesPerSecond, BURST_BYTES);
    this.guests.set(connection, guest);
    return {
      mayRead: (bytes) => {
        const costBytes = Math.min(BURST_BYTES, bytes + LIMITS.guestFrameCostBytes);
        if (rate.has(costBytes) && this.sharedRate.take(costBytes)) return rate.take(costBytes);
        this.paused.add(connection);
        this.resumeTimer ??= setTimeout(() => this.resume(), RESUME_EVERY_MS);
        return false;
      },
      holds: (bytes) => {
        this.heldBytes += bytes - guest.heldBytes;
        guest.heldBytes = bytes;
        while (this.heldBytes > LIMITS.guestMemoryBytes) this.evictLargest();
      },
    };
  }

  remove(connection: Connection): void {
    this.heldBytes -= this.guests.get(connection)?.heldBytes ?? 0;
    this.guests.delete(connection);
    this.paused.delete(connection);
  }

  close(): void {
    clearTimeout(this.resumeTimer);
  }

  /** In turns: whoever reads goes to the back of the line. */
  private resume(): void {
    for (const connection of [...this.paused]) {
      if (!this.sharedRate.has(BURST_BYTES / 16)) break;
      this.paused.delete(connection);
      connection.read();
    }
    this.resumeTimer = this.paused.size > 0 ? this.resumeTimer?.refresh() : undefined;
  }

  private evictLargest(): void {
    const largest = [...this.guests.values()].reduce((a, b) => (b.heldBytes > a.heldBytes ? b : a));
    this.metrics.refuse('guest_memory');
    this.remove(largest.connection);
    largest.connection.close('guests hold too much memory');
  }
}
