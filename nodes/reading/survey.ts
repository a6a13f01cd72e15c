/** What the servers together say of themselves. */
import type { OfType } from '../../actors/runtime/actor.js';
import type { PeerMessage } from '../../protocol/wire.js';
import { Canvass, type ReaderLines } from './canvass.js';

const PATIENCE_MS = 1000;

type Status = OfType<PeerMessage, 'status'>;

/** A correct server has reached `height`, and one keeps nothing below `oldestHeight`. */
export interface Extent {
  readonly height: number;
  readonly oldestHeight: number;
}

/** The answers that have come once they are enough, or all have, or a second has passed. */
async function survey(
  lines: ReaderLines,
  isEnough: (statuses: Status[]) => boolean,
  signal?: AbortSignal,
): Promise<Status[]> {
  const { indexes, size } = lines.committee;
  const heard = new Map<number, Status>();
  const canvass = new Canvass(lines, signal, (message) => {
    if (message.type === 'status') heard.set(message.from, message);
  });
  const ask = (servers: readonly number[]): void =>
    lines.ask(servers, { type: 'askStatus', wantsDrift: true, wantsReadiness: true });
  const linking = lines.onLinked((server) => ask([server]));
  ask(indexes);
  await canvass.until(() => heard.size === size || isEnough([...heard.values()]), PATIENCE_MS);
  linking.unsubscribe();
  canvass.end();
  return [...heard.values()];
}

/** Undefined if fewer than f+1 servers answer in time. */
export async function vouchedExtent(lines: ReaderLines, signal: AbortSignal): Promise<Extent | undefined> {
  const { faults, quorum } = lines.committee;
  const statuses = await survey(lines, ({ length }) => length >= quorum, signal);
  if (statuses.length <= faults) return undefined;
  const descending = (field: keyof Extent): number[] =>
    statuses.map((status) => status[field]).sort((a, b) => b - a);
  const oldest = descending('oldestHeight');
  // A height that f+1 servers still keep can be read, however many others have pruned it.
  return {
    height: descending('height')[faults],
    oldestHeight: Math.min(oldest[faults], oldest.at(-1 - faults)!),
  };
}

/** Why no message can be ordered, going by the servers' own word. */
export async function unreadiness(
  lines: ReaderLines,
  needsListedBroker: boolean,
): Promise<string | undefined> {
  const { quorum } = lines.committee;
  function causeIn(statuses: Status[]): string | undefined {
    const ready = statuses.filter((status) => !('obstacle' in status) || status.obstacle === null);
    if (ready.length < quorum) return `It takes ${quorum} ready servers, and has ${ready.length}.`;
    const served = statuses.filter((status) => !('hasBroker' in status) || status.hasBroker);
    return needsListedBroker && served.length < quorum
      ? `No listed broker has a link to ${quorum} servers.`
      : undefined;
  }
  return causeIn(await survey(lines, (statuses) => !causeIn(statuses)));
}
