import type { Clock } from './clock.js';
import type { Logger } from './observability.js';

/** Nodes start in any order, and restart in a few seconds, so a shorter absence is no cause for alarm. */
export const GRACE_MS = 5000;
/** A trouble that lasts is logged again after the first pause, which then doubles up to the second. */
const [SHORTEST_PAUSE_MS, LONGEST_PAUSE_MS] = [30_000, 600_000];

interface Trouble {
  /** Undefined once it is over. */
  sinceMs?: number;
  loggedAtMs: number;
  /** How often it was logged since it began. */
  times: number;
}

/** Logs each kind of trouble soon, and then ever more rarely. Kinds are a fixed set, never a peer's input. */
export class Warnings {
  private readonly troubles = new Map<string, Trouble>();

  constructor(
    private readonly log: Pick<Logger, 'warn'>,
    private readonly clock: Pick<Clock, 'now'>,
  ) {}

  /** Call it whenever the trouble is seen. Nothing is logged until it has lasted for `graceMs`. */
  raise(kind: string, fields: object, message: string, graceMs = 0): void {
    const nowMs = this.clock.now();
    const trouble = this.troubles.get(kind) ?? { loggedAtMs: -Infinity, times: 0 };
    this.troubles.set(kind, trouble);
    trouble.sinceMs ??= nowMs;
    const pauseMs = Math.min(LONGEST_PAUSE_MS, SHORTEST_PAUSE_MS * 2 ** Math.max(0, trouble.times - 1));
    if (nowMs - trouble.sinceMs < graceMs || nowMs - trouble.loggedAtMs < pauseMs) return;
    trouble.loggedAtMs = nowMs;
    trouble.times++;
    this.log.warn(fields, message);
  }

  /** The trouble is over. True if it was logged, so that its end is worth a line too. */
  clear(kind: string): boolean {
    const trouble = this.troubles.get(kind);
    if (!trouble) return false;
    this.troubles.set(kind, { loggedAtMs: trouble.loggedAtMs, times: 0 });
    return trouble.times > 0;
  }
}
