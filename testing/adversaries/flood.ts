import type { Committee } from '../../protocol/committee.js';
import type { Means } from '../adversary.js';
import type { Line } from './line.js';

const TICK_MS = 50;
const GENTLE_TICK_MS = 2000;

/** Calls `fire` that often a second, in bursts, for as long as the node lives. A gentle flood is a rare call. */
export function flood(
  { after }: Pick<Line<unknown>, 'after'>,
  { isGentle }: Pick<Means, 'isGentle'>,
  perSecond: number,
  fire: () => void,
): void {
  const tickMs = isGentle ? GENTLE_TICK_MS : Math.max(TICK_MS, 1000 / perSecond);
  const burst = isGentle ? 1 : Math.round((perSecond * tickMs) / 1000);
  after(tickMs, function tick() {
    for (let i = 0; i < burst; i++) fire();
    after(tickMs, tick);
  });
}

/** The last f+1 servers. Every quorum needs one of them, so flooding more would only slow the simulation. */
export function victimsIn(committee: Committee, me?: number): number[] {
  return committee.indexes.filter((server) => server !== me).slice(-committee.plurality);
}
