import { systemClock } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import { Ration } from '../ration.js';

const TURN_MS = 10;

/** Where a connection waits for its turn until its handshake is done. */
export interface Line {
  readonly ration: Ration;
  readonly party: string;
}

/** A share of the main thread, in milliseconds. */
export function handshakeRation(): Ration {
  return new Ration(
    { ...systemClock, defer: (call) => void setImmediate(call) },
    { perSecond: LIMITS.handshakeMsPerSecond, burst: LIMITS.handshakeBurstMs, perTurn: TURN_MS },
    Math.random,
  );
}

/** The clock also counts other processes, and the processor time other threads, so the lesser is nearer. */
export function costMsOf(work: () => void): number {
  const [startMs, usage] = [performance.now(), process.cpuUsage()];
  work();
  const { user, system } = process.cpuUsage(usage);
  const elapsedMs = performance.now() - startMs;
  // Some systems count processor time in coarse steps.
  return Math.min(elapsedMs, (user + system) / 1000 || elapsedMs);
}
