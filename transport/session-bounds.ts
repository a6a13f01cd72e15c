import { LIMITS } from '../protocol/limits.js';
import { Account, HOST_WEIGHT, SESSIONS, totalsWith } from './account.js';
import { hostOf } from './addresses.js';
import { Ration, type Scheduler } from './ration.js';

const OPENINGS = {
  perSecond: LIMITS.sessionsOpenedPerSecond,
  burst: 4 * LIMITS.sessionsOpenedPerSecond,
  perTurn: 16,
};
const [WAITING_PER_SOCKET, WAITING_PER_HOST] = [128, 1024];

/** What a broker's clients may hold, and who may cost it a key exchange. Sessions of every kind draw on the same. */
export class SessionBounds {
  private readonly everyone: Account;
  private readonly hosts = new Map<string, Account>();
  private readonly ration: Ration;
  /** The sessions that wait to be opened, and how many each socket and host has. */
  private readonly waiting = new Set<unknown>();
  private readonly waitingBy = new Map<string, number>();

  constructor(scheduler: Scheduler, connections = 0) {
    this.everyone = new Account(undefined, Infinity, totalsWith(connections));
    // Clients keep asking, so the oldest hello is as good as any.
    this.ration = new Ration(scheduler, OPENINGS, () => 0);
  }

  /** The account of the host at this address. Call `tidy` once it may hold no session. */
  accountOf(ip: string): Account {
    const host = hostOf(ip);
    if (!this.hosts.has(host)) this.hosts.set(host, new Account(this.everyone, HOST_WEIGHT));
    return this.hosts.get(host)!;
  }

  tidy(ip: string): void {
    if (this.hosts.get(hostOf(ip))?.held[SESSIONS] === 0) this.hosts.delete(hostOf(ip));
  }

  /** Calls `open` in the host's turn, which may be now, and charges `cost` openings. False if too many wait. */
  queue(session: unknown, ip: string, port: number, open: () => void, cost = 1): boolean {
    const { waiting, waitingBy } = this;
    if (waiting.has(session)) return true;
    const [socket, host] = [`${ip} ${port}`, hostOf(ip)];
    const [bySocket, byHost] = [waitingBy.get(socket) ?? 0, waitingBy.get(host) ?? 0];
    // Half of the room is kept for hosts that have nothing waiting.
    const room = byHost === 0 ? LIMITS.waitingHellos : LIMITS.waitingHellos / 2;
    if (waiting.size >= room || bySocket >= WAITING_PER_SOCKET || byHost >= WAITING_PER_HOST) return false;
    waiting.add(session);
    waitingBy.set(socket, bySocket + 1).set(host, byHost + 1);
    this.ration.add(host, () => {
      waiting.delete(session);
      for (const party of [socket, host]) {
        const left = (waitingBy.get(party) ?? 0) - 1;
        if (left > 0) waitingBy.set(party, left);
        else waitingBy.delete(party);
      }
      open();
      return cost;
    });
    return true;
  }

  close(): void {
    this.ration.close();
  }
}
