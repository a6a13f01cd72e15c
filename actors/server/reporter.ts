import { OBSTACLE_BYTES } from '../../protocol/wire.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerNeeds } from './context.js';
import type { Drift } from './state/standing.js';
import { answerQuery } from './support/query.js';

/** How far one server has come, and whom it takes for the leader, by its own word. */
export interface ServerStatus {
  readonly height: number;
  /** A running hash of the deliveries up to `height`. */
  readonly digest: Buffer;
  readonly oldestHeight: number;
  readonly clients: number;
  readonly view: number;
  readonly leader: number;
  /** Present while other servers contradict this one's state. */
  readonly diverged?: true;
  /** With `diverged`: whether a quorum agrees on another state, or none agrees on any. */
  readonly drift?: Drift;
}

type Reported = ServerNeeds<'ledger' | 'history' | 'ordering' | 'standing'>;

type ReadinessSource = () => { readonly cause?: string; readonly linkedBrokers: readonly number[] };

/** By each server's `standing`. Readiness is judged outside the actors, by a watch that starts after them. */
const readinessSources = new WeakMap<Reported['standing'], ReadinessSource>();

export function reportReadiness({ standing }: Pick<Reported, 'standing'>, source: ReadinessSource): void {
  readinessSources.set(standing, source);
}

function readinessFields({
  standing,
}: Reported): { obstacle: Buffer | null; hasBroker: boolean } | undefined {
  const readiness = readinessSources.get(standing)?.();
  if (!readiness) return undefined;
  const { cause, linkedBrokers } = readiness;
  const obstacle = cause === undefined ? null : Buffer.from(cause).subarray(0, OBSTACLE_BYTES);
  return { obstacle, hasBroker: linkedBrokers.length > 0 };
}

export function driftFields(drift: Drift | null | undefined): Pick<ServerStatus, 'diverged' | 'drift'> {
  return drift ? { diverged: true, drift } : {};
}

export function statusOf({ ledger, history, ordering, standing }: Reported): ServerStatus {
  const { view, leader } = ordering.status();
  const { height, digest, directory } = ledger;
  const { oldestHeight } = history.extent;
  return {
    height,
    digest,
    oldestHeight,
    clients: directory.size,
    view,
    leader,
    ...driftFields(standing.drift),
  };
}

/** Gives readers this server's own word. */
export function reporter(context: Reported): Behaviour<FromPeer<'askStatus' | 'askLog' | 'askState'>, Send> {
  const { ledger, history, standing } = context;
  return {
    name: 'reporter',
    start: (self) => ({
      askStatus(request) {
        const drift = 'wantsDrift' in request ? (standing.drift ?? null) : undefined;
        const readiness = 'wantsReadiness' in request ? readinessFields(context) : undefined;
        self.emit(send(request.from, { type: 'status', ...statusOf(context), drift, ...readiness }));
      },
      askLog({ from, height }) {
        // The reader asks again, where the truth of the moment would end it.
        if (history.isInheriting(height)) return;
        const batches = history.page(height, (next) => {
          const item = history.read(next);
          return { item, bytes: item.bytes.length + item.skipped.length };
        });
        const [{ oldestHeight }, newestHeight] = [history.extent, history.durableHeight];
        self.emit(send(from, { type: 'log', height, oldestHeight, newestHeight, batches }));
      },
      askState({ from, query }) {
        const { objection, drift } = standing;
        if (!objection) return self.emit(send(from, { type: 'state', ...answerQuery(ledger, query) }));
        // A server that is only catching up stays silent, and is asked again.
        if (drift !== 'outvoted') return;
        const answer = Buffer.from(JSON.stringify(objection));
        self.emit(send(from, { type: 'state', height: ledger.height, failed: true, answer }));
      },
    }),
  };
}
