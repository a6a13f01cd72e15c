import { timingSafeEqual } from 'node:crypto';
import sodium from 'sodium-native';
import { LIMITS } from '../../protocol/limits.js';
import { hostOf } from '../addresses.js';
import { Ration } from '../ration.js';
import { COOKIE_BYTES, type Hello } from './datagrams.js';
import type { Io } from './endpoint.js';

/** A cookie holds for its own epoch and the next. */
const COOKIE_EPOCH_MS = 15_000;
const OPENINGS = {
  perSecond: LIMITS.sessionsOpenedPerSecond,
  burst: 4 * LIMITS.sessionsOpenedPerSecond,
  perTurn: 16,
};
const [WAITING_PER_SOCKET, WAITING_PER_HOST] = [128, 1024];

/** Decides who may cost the broker a key exchange. */
export class Admission {
  private readonly secret: Buffer;
  private readonly ration: Ration;
  /** The ids of the sessions that wait to be opened, and how many each socket and host has. */
  private readonly waiting = new Set<number>();
  private readonly waitingBy = new Map<string, number>();
  /** The ids of the sessions opened in this epoch and the last, whose cookies may still hold. */
  private readonly spentByEpoch = new Map<number, Set<number>>();

  constructor(private readonly io: Io) {
    this.secret = io.random(32);
    // Clients keep asking, so the oldest hello is as good as any.
    this.ration = new Ration(io, OPENINGS, () => 0);
  }

  /** Ties a hello to its source and to the time, with no state. */
  cookie(hello: Hello, ip: string, port: number, epochsAgo = 0): Buffer {
    return this.digest(`cookie ${this.epoch - epochsAgo}`, hello, ip, port);
  }

  hasValidCookie(hello: Hello, ip: string, port: number): boolean {
    if (hello.cookie.every((byte) => byte === 0)) return false;
    return [0, 1].some((epochsAgo) => timingSafeEqual(hello.cookie, this.cookie(hello, ip, port, epochsAgo)));
  }

  /** Unguessable, and the same for a repeated hello, which thus finds its session. */
  brokerId(hello: Hello, ip: string, port: number): number {
    return this.digest('id', hello, ip, port).readInt32LE();
  }

  /** A replayed hello must not bring a closed session back. */
  isSpent(brokerId: number): boolean {
    return [...this.spentByEpoch.values()].some((spent) => spent.has(brokerId));
  }

  spend(brokerId: number): void {
    const { epoch, spentByEpoch } = this;
    for (const old of spentByEpoch.keys()) if (old < epoch - 1) spentByEpoch.delete(old);
    spentByEpoch.set(epoch, (spentByEpoch.get(epoch) ?? new Set<number>()).add(brokerId));
  }

  /** Calls `open` in the host's turn, which may be now. False if too many wait. */
  queue(brokerId: number, ip: string, port: number, open: () => void): boolean {
    const { waiting, waitingBy } = this;
    if (waiting.has(brokerId)) return true;
    const [socket, host] = [`${ip} ${port}`, hostOf(ip)];
    const [bySocket, byHost] = [waitingBy.get(socket) ?? 0, waitingBy.get(host) ?? 0];
    // Half of the room is kept for hosts that have nothing waiting.
    const room = byHost === 0 ? LIMITS.waitingHellos : LIMITS.waitingHellos / 2;
    if (waiting.size >= room || bySocket >= WAITING_PER_SOCKET || byHost >= WAITING_PER_HOST) return false;
    waiting.add(brokerId);
    waitingBy.set(socket, bySocket + 1).set(host, byHost + 1);
    this.ration.add(host, () => {
      waiting.delete(brokerId);
      for (const party of [socket, host]) {
        const left = (waitingBy.get(party) ?? 0) - 1;
        if (left > 0) waitingBy.set(party, left);
        else waitingBy.delete(party);
      }
      open();
      return 1;
    });
    return true;
  }

  close(): void {
    this.ration.close();
  }

  private get epoch(): number {
    return Math.floor(this.io.now() / COOKIE_EPOCH_MS);
  }

  private digest(purpose: string, hello: Hello, ip: string, port: number): Buffer {
    const context = Buffer.from(`${purpose} ${ip} ${port} ${hello.clientId} ${hello.nonce}`);
    const digest = Buffer.allocUnsafe(COOKIE_BYTES);
    sodium.crypto_generichash(digest, Buffer.concat([hello.clientKey, context]), this.secret);
    return digest;
  }
}
