import type { Runtime } from '../../actors/runtime/runtime.js';
import type { ServerContext } from '../../actors/server/context.js';
import type { CheckpointId } from '../../actors/server/support/manifest.js';
import type { Membership } from '../../protocol/membership.js';
import type { Links } from '../../transport/ports.js';
import { type Obstacle, type Readiness, ReadinessWatch, TICK_MS } from '../readiness.js';

/** Several leader changes fit in so long a wait. */
const STUCK_TICKS = 10;
/** A server is far behind if it lacks what was decided so long ago, or more decisions than brokers keep in flight. */
const [BEHIND_TICKS, BEHIND_DECISIONS] = [10, 256];

/** Whether a server can do its job now, and how it stands with its peers. */
export interface ServerReadiness extends Readiness {
  /** The indexes of the listed brokers that have a link to it. */
  readonly linkedBrokers: readonly number[];
  /** How many of the decisions that it knows of it has yet to apply. */
  readonly lag: number;
  /** The height of its latest checkpoint, if it has one. */
  readonly checkpointHeight?: number;
  /** The height of the latest checkpoint that a quorum holds. Nothing above it is pruned. */
  readonly stableCheckpointHeight?: number;
}

/** Watches a server from outside its actors. It only reads their state. */
export function watchServer(
  runtime: Runtime,
  context: ServerContext,
  links: Links,
  { brokers }: Membership,
): () => ServerReadiness {
  const { committee, me, ledger, history, ordering, checkpoints, standing } = context;
  const { pins } = context.own;
  const watch = new ReadinessWatch(runtime, committee, links, me);
  const loggedHeight = history.extent.height;
  const heights = new WeakMap<CheckpointId, number>();
  /** How far the cluster was when this server first heard from it, and at each of the last ticks. */
  let firstIndex: number | undefined;
  let recentIndexes: number[] = Array<number>(BEHIND_TICKS).fill(0);
  let [lastProgress, stalledTicks] = [0, 0];

  function knownIndex(): number {
    if (ledger.closing) return ledger.index;
    const { progress } = ordering.status();
    // A backend that reports no progress still shows whether a decision waits.
    return Math.max(ledger.index, progress?.knownIndex ?? ledger.index + +!!ordering.read(ledger.index + 1));
  }

  const lag = (): number => knownIndex() - ledger.index;
  const hasWork = (): boolean => lag() > 0 || ordering.status().progress?.hasRequests === true;
  const progressMade = (): number => ledger.index + ledger.position;

  function findObstacle(unlinked?: Obstacle): Obstacle | undefined {
    const { progress, view, leader } = ordering.status();
    if (standing.drift) {
      const who = standing.drift === 'outvoted' ? 'A quorum agrees on another' : 'No quorum agrees on one';
      return { reason: 'diverged', cause: `This server's state has diverged. ${who}.` };
    }
    if (ledger.height < loggedHeight) {
      const cause = `This server is starting, and has applied its log up to height ${ledger.height} of ${loggedHeight}.`;
      return { reason: 'starting', cause };
    }
    if (ledger.closing) {
      const cause =
        'A change has ended the epoch, and no quorum has certified the same state at its end yet.';
      return { reason: 'changing', cause: `${cause} ${unlinked?.cause ?? ''}`.trim() };
    }
    if (unlinked) return unlinked;
    if (standing.doubtsMigration)
      return { reason: 'changing', cause: 'No quorum has shown the same state after the migration yet.' };
    if (ledger.isRestoring || pins.incoming.length > 0)
      return { reason: 'restoring', cause: "This server is restoring its state from its peers' checkpoint." };
    if (progress?.isVoting === false) {
      const cause = 'This server has no record of its earlier votes, and does not vote until that is safe.';
      return { reason: 'restoring', cause };
    }
    if (progress?.hasHeardQuorum === false)
      return { reason: 'starting', cause: 'This server has yet to hear how far a quorum has come.' };
    if (stalledTicks >= STUCK_TICKS && progressMade() === lastProgress && hasWork()) {
      const what =
        lag() > 0
          ? `it cannot get decision ${ledger.index + 1} or its batches from its peers, or write them`
          : `batches wait and nothing is ordered, in view ${view} under server-${leader}`;
      return {
        reason: 'stuck',
        cause: `This server has been stuck for ${(stalledTicks * TICK_MS) / 1000} s: ${what}.`,
      };
    }
    firstIndex ??= knownIndex();
    const isBehind = ledger.index < Math.max(firstIndex, recentIndexes[0]) || lag() > BEHIND_DECISIONS;
    if (lag() > 0 && (isBehind || standing.objection))
      return { reason: 'behind', cause: `This server is catching up. Decisions still to apply: ${lag()}.` };
    return undefined;
  }

  function heightOf(id: CheckpointId | undefined): number | undefined {
    if (id && !heights.has(id)) heights.set(id, checkpoints.chunks.manifest(id).height);
    return id && heights.get(id);
  }

  watch.start(() => {
    stalledTicks = hasWork() && progressMade() === lastProgress ? stalledTicks + 1 : 0;
    lastProgress = progressMade();
    recentIndexes = [...recentIndexes.slice(1), knownIndex()];
    return watch.readiness(findObstacle);
  });
  return () => {
    const readiness = watch.readiness(findObstacle);
    // The store is closed.
    if (readiness.reason === 'stopped') return { ...readiness, linkedBrokers: [], lag: 0 };
    return {
      ...readiness,
      linkedBrokers: [...brokers.keys()].filter((broker) => watch.isLinked(committee.size + broker)),
      lag: lag(),
      checkpointHeight: heightOf(checkpoints.held.at(-1)),
      stableCheckpointHeight: heightOf(pins.stable),
    };
  };
}
