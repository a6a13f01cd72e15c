import { timingSafeEqual } from 'node:crypto';
import sodium from 'sodium-native';
import { COOKIE_BYTES, type Hello } from './datagrams.js';
import type { Io } from './endpoint.js';

/** A cookie holds for its own epoch and the next. */
const COOKIE_EPOCH_MS = 15_000;

/** Has a hello prove its address, and keeps a replayed one from opening a session. */
export class Admission {
  private readonly secret: Buffer;
  /** The ids of the sessions opened in this epoch and the last, whose cookies may still hold. */
  private readonly spentByEpoch = new Map<number, Set<number>>();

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
