import { timingSafeEqual } from 'node:crypto';
import sodium from 'sodium-native';
import { LIMITS } from '../../protocol/limits.js';
import { hostOf } from '../addresses.js';
import { HOST_WEIGHT, SOCKET_WEIGHT } from './account.js';
import { COOKIE_BYTES, type Hello } from './datagrams.js';
import type { Io } from './endpoint.js';

/** A cookie holds for its own epoch and the next. */
const COOKIE_EPOCH_MS = 15_000;
const RATE_PERIOD_MS = 100;

/** Decides who may cost the broker a key exchange. */
export class Admission {
  private readonly secret: Buffer;
  private readonly opened = new Map<string, number>();
  /** The ids of the sessions opened in this epoch and the last, whose cookies may still hold. */
  private readonly spentByEpoch = new Map<number, Set<number>>();
  private period = -1;
  private left = 0;

  constructor(private readonly io: Io) {
    this.secret = io.random(32);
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

  /** Shares the rate as an `Account` shares memory. */
  mayOpen(ip: string, port: number): boolean {
    const period = Math.floor(this.io.now() / RATE_PERIOD_MS);
    if (period !== this.period) {
      this.period = period;
      this.left = (LIMITS.sessionsOpenedPerSecond * RATE_PERIOD_MS) / 1000;
      this.opened.clear();
    }
    const [socket, host] = [`${ip} ${port}`, hostOf(ip)];
    const [bySocket, byHost] = [this.opened.get(socket) ?? 0, this.opened.get(host) ?? 0];
    if (bySocket >= SOCKET_WEIGHT * this.left || byHost >= HOST_WEIGHT * this.left) return false;
    this.opened.set(socket, bySocket + 1).set(host, byHost + 1);
    this.left--;
    return true;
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
