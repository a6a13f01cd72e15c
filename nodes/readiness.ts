import { Observable } from 'rxjs';
import type { Runtime } from '../actors/runtime/runtime.js';
import type { Committee } from '../protocol/committee.js';
import { GRACE_MS, Warnings } from '../protocol/warnings.js';
import type { Links, Peer } from '../transport/ports.js';
import type { Life } from './life.js';

/** Time is counted in ticks, so that a stall of this process is not taken for one of the cluster. */
export const TICK_MS = 1000;

/** Whether a node can do its job now. */
export interface Readiness {
  readonly ready: boolean;
  /** Why not, in a word. */
  readonly reason?:
    | 'starting'
    | 'unlinked'
    | 'restoring'
    | 'behind'
    | 'stuck'
    | 'diverged'
    | 'stopped'
    | 'changing'
    | 'waiting'
    | 'lacking'
    | 'leaving'
    | 'retired';
  /** Why not, in a line. */
  readonly cause?: string;
  /** The indexes of the servers to which it has a link. A server counts itself. */
  readonly linkedServers: readonly number[];
}

export type Obstacle = Required<Pick<Readiness, 'reason' | 'cause'>>;

const STOPPED: Obstacle = { reason: 'stopped', cause: 'This node has stopped.' };

/** A term that has stopped is only a pause in a life that goes on. */
export function lastingReadiness<R extends Readiness>({ isEnding }: Pick<Life, 'isEnding'>, ofTerm: R): R {
  if (ofTerm.reason !== 'stopped' || isEnding) return ofTerm;
  return { ...ofTerm, reason: 'changing', cause: 'This node is moving on to the next epoch.' };
}

/** What readiness means for servers and brokers alike: links to a quorum. It logs a lasting obstacle. */
export class ReadinessWatch {
  /** For a transport that cannot tell whether a link is still up. */
  private readonly everLinked = new Set<Peer>();
  private hasStopped = false;

  /** `me` is absent for a broker. */
  constructor(
    private readonly runtime: Runtime,
    private readonly committee: Committee,
    private readonly links: Links,
    private readonly me?: number,
  ) {
    runtime.drain(links.connected$, (peer) => peer >= 0 && this.everLinked.add(peer));
    runtime.onEnd(() => (this.hasStopped = true));
  }

  isLinked(peer: Peer): boolean {
    return peer === this.me || (this.links.isLinked?.(peer) ?? this.everLinked.has(peer));
  }

  /** `find` gives the node's first obstacle, and is told of a lack of links so that it can rank that. */
  readiness(find = (unlinked?: Obstacle): Obstacle | undefined => unlinked): Readiness {
    const linkedServers = this.committee.indexes.filter((server) => this.isLinked(server));
    const obstacle = this.hasStopped ? STOPPED : find(this.lackOfLinks(linkedServers));
    return { ready: !obstacle, ...obstacle, linkedServers };
  }

  /** Calls `tick` every `TICK_MS` until the node ends. */
  start(tick: () => Readiness): void {
    const { clock, log } = this.runtime.environment;
    const warnings = new Warnings(log, clock);
    const ticks$ = new Observable<void>((subscriber) => {
      let cancel = clock.after(TICK_MS, function ring() {
        cancel = clock.after(TICK_MS, ring);
        subscriber.next();
      });
      return () => cancel();
    });
    this.runtime.drain(ticks$, () => {
      const { ready, reason, cause } = tick();
      if (reason === 'retired') return;
      if (!ready) warnings.raise('not ready', { reason }, `Not ready. ${cause}`, GRACE_MS);
      else if (warnings.clear('not ready')) log.info({}, 'Ready.');
    });
  }

  private lackOfLinks(linked: readonly number[]): Obstacle | undefined {
    const { indexes, quorum, size } = this.committee;
    if (linked.length >= quorum) return undefined;
    const missing = indexes.filter((server) => !linked.includes(server)).map((server) => `server-${server}`);
    const itself = this.me === undefined ? '' : ', counting itself';
    return {
      reason: 'unlinked',
      cause: `This node reaches ${linked.length} of ${size} servers${itself}, and a quorum is ${quorum}. It has no link to ${missing.join(', ')}.`,
    };
  }
}
