import { hash, hex } from '../../protocol/bytes.js';
import type { Message, Self, Timer } from '../runtime/actor.js';
import { Sources } from '../sources.js';

const FIRST_TIMEOUT_MS = 500;
const MAX_TIMEOUT_MS = 8000;

interface Wanted {
  readonly digest: Buffer;
  readonly candidates: readonly number[];
  readonly tried: Set<number>;
  asked?: { readonly server: number; readonly atMs: number };
  timeoutMs: number;
  timer?: Timer;
}

/** Fetches things by their hash, asking one server at a time, until they arrive or are cancelled. */
export class Downloads {
  private readonly wanted = new Map<string, Wanted>();
  private readonly sources: Sources;

  constructor(
    private readonly self: Pick<Self<Message>, 'after' | 'now' | 'metrics'>,
    private readonly ask: (server: number, digest: Buffer) => void,
  ) {
    this.sources = new Sources(self, 4 * FIRST_TIMEOUT_MS);
  }

  get size(): number {
    return this.wanted.size;
  }

  has(digest: Buffer): boolean {
    return this.wanted.has(hex(digest));
  }

  /** Among equally quick candidates, the first is preferred. */
  want(digest: Buffer, candidates: readonly number[], delayMs = 0): void {
    if (this.has(digest)) return;
    const wanted: Wanted = { digest, candidates, tried: new Set(), timeoutMs: FIRST_TIMEOUT_MS };
    this.wanted.set(hex(digest), wanted);
    if (delayMs > 0) wanted.timer = this.self.after(delayMs, () => this.askNext(wanted));
    else this.askNext(wanted);
  }

  /** The bytes, if they are wanted and are what the digest says. Null is a server's "I do not have it". */
  receive(from: number, digest: Buffer, bytes: Buffer | null): Buffer | undefined {
    const wanted = this.wanted.get(hex(digest));
    if (!wanted) return undefined;
    if (bytes && hash(bytes).equals(digest)) {
      if (from === wanted.asked?.server) this.sources.answered(from, this.self.now() - wanted.asked.atMs);
      this.cancel(digest);
      return bytes;
    }
    if (bytes) this.self.metrics.refuse('wrong-download');
    if (from === wanted.asked?.server) this.giveUpOnAsked(wanted);
    return undefined;
  }

  cancel(digest: Buffer): void {
    this.wanted.get(hex(digest))?.timer?.cancel();
    this.wanted.delete(hex(digest));
  }

  clear(): void {
    for (const { digest } of this.wanted.values()) this.cancel(digest);
  }

  private giveUpOnAsked(wanted: Wanted): void {
    this.sources.failed(wanted.asked!.server);
    wanted.asked = undefined;
    wanted.timer?.cancel();
    this.askNext(wanted);
  }

  private askNext(wanted: Wanted): void {
    const server = this.sources.choose(wanted.candidates.filter((s) => !wanted.tried.has(s)));
    if (server === undefined) {
      wanted.tried.clear();
      wanted.timer = this.self.after(FIRST_TIMEOUT_MS, () => this.askNext(wanted));
      wanted.timeoutMs = Math.min(MAX_TIMEOUT_MS, 2 * wanted.timeoutMs);
      return;
    }
    wanted.tried.add(server);
    wanted.asked = { server, atMs: this.self.now() };
    wanted.timer = this.self.after(wanted.timeoutMs, () => this.giveUpOnAsked(wanted));
    this.ask(server, wanted.digest);
  }
}
