import { hex } from '../../../protocol/bytes.js';
import type { Accounts } from '../../runtime/accounts.js';
import type { Message, Self, Timer } from '../../runtime/actor.js';
import type { Task } from '../../runtime/task.js';
import { Sources } from '../../sources.js';

/** The pause after every candidate has been asked in vain. */
const PAUSE_MS = 500;
const MOST_PATIENCE_MS = 8000;

interface Wanted {
  readonly digest: Buffer;
  readonly candidates: readonly number[];
  /** When each was asked in this round. A late answer still counts. */
  readonly askedAtMs: Map<number, number>;
  /** The servers whose answers are being hashed. */
  readonly hashingFor: Set<number>;
  awaited?: number;
  timer?: Timer;
}

/** Fetches things by their hash, asking one more server whenever the last is late, until they arrive or are cancelled. */
export class Downloads {
  private readonly wanted = new Map<string, Wanted>();
  private readonly sources: Sources;

  constructor(
    private readonly self: Pick<Self<Message>, 'after' | 'now'>,
    private readonly accounts: Pick<Accounts, 'blame'>,
    private readonly ask: (server: number, digest: Buffer) => void,
  ) {
    this.sources = new Sources(self, MOST_PATIENCE_MS);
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
    const wanted: Wanted = { digest, candidates, askedAtMs: new Map(), hashingFor: new Set() };
    this.wanted.set(hex(digest), wanted);
    if (delayMs > 0) wanted.timer = this.self.after(delayMs, () => this.askNext(wanted));
    else this.askNext(wanted);
  }

  /** The bytes, if they are wanted and are what the digest says. Null is a server's "I do not have it". */
  *receive(
    from: number,
    digest: Buffer,
    bytes: Buffer | null,
    digestsOf: (all: Buffer[]) => Task<Buffer[]>,
  ): Task<Buffer | undefined> {
    const wanted = this.wanted.get(hex(digest));
    // One answer of each server at a time, which bounds what waits for the workers.
    if (!wanted || wanted.hashingFor.has(from)) return undefined;
    wanted.hashingFor.add(from);
    const [found] = bytes ? yield* digestsOf([bytes]) : [];
    wanted.hashingFor.delete(from);
    if (this.wanted.get(hex(digest)) !== wanted) return undefined;
    if (bytes && found.equals(digest)) {
      const askedAtMs = wanted.askedAtMs.get(from);
      if (askedAtMs !== undefined) this.sources.answered(from, this.self.now() - askedAtMs);
      this.cancel(digest);
      return bytes;
    }
    if (bytes) this.accounts.blame(from, 'wrong-download');
    if (from === wanted.awaited) this.giveUpOnAwaited(wanted);
    return undefined;
  }

  cancel(digest: Buffer): void {
    this.wanted.get(hex(digest))?.timer?.cancel();
    this.wanted.delete(hex(digest));
  }

  clear(): void {
    for (const { digest } of this.wanted.values()) this.cancel(digest);
  }

  private giveUpOnAwaited(wanted: Wanted, waitedMs?: number): void {
    this.sources.failed(wanted.awaited!, waitedMs);
    wanted.timer?.cancel();
    this.askNext(wanted);
  }

  private askNext(wanted: Wanted): void {
    const { askedAtMs, candidates } = wanted;
    const server = (wanted.awaited = this.sources.choose(candidates.filter((s) => !askedAtMs.has(s))));
    const { patienceMs } = this.sources;
    if (server === undefined) {
      wanted.timer = this.self.after(Math.max(PAUSE_MS, patienceMs), () => {
        askedAtMs.clear();
        this.askNext(wanted);
      });
      return;
    }
    askedAtMs.set(server, this.self.now());
    wanted.timer = this.self.after(patienceMs, () => this.giveUpOnAwaited(wanted, patienceMs));
    this.ask(server, wanted.digest);
  }
}
