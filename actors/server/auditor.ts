import { EMPTY, hash } from '../../protocol/bytes.js';
import { treeDepth } from '../../protocol/merkle.js';
import { STATE_MARKS } from '../../protocol/wire.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerNeeds } from './context.js';
import type { Drift } from './state/standing.js';

const TICK_MS = 1000;
/** Clients wait while a migration is in doubt. */
const DOUBT_TICK_MS = 100;
/** States are compared at multiples of this, doubled while a snapshot would cost more a batch than the bytes below. */
const LEAST_PERIOD = 32;
const SNAPSHOT_BYTES_PER_BATCH = 64 * 1024;

type Mark = FromPeer<'stateMarks'>['marks'][number];

const ALARMS: Record<Drift, string> = {
  outvoted:
    "This server's state has DIVERGED: a quorum of the others agrees on another. It answers no reader and signs no result. Make sure that it runs the same deterministic application as they do, then move its data folder away.",
  noQuorum:
    "The servers' states have DIVERGED, and no quorum agrees on one. The application is not deterministic, or not the same everywhere. No log is pruned until a quorum holds the same checkpoint.",
};

const MIGRATION_ALARM =
  "The servers' states have DIVERGED in the application's migrate, which is not deterministic, or not the same everywhere. Nothing has run on this server's yet, and nothing is lost: mend it, and start the servers again.";

/**
 * Compares hashes of the state with the other servers. The periods are powers of two, so servers that choose
 * different ones still meet; and a cluster that has gone quiet compares the height at which it stands.
 */
export function auditor({
  committee,
  me,
  ledger,
  own: { standing },
}: ServerNeeds<'committee' | 'me' | 'ledger', 'standing'>): Behaviour<FromPeer<'stateMarks'>, Send> {
  const peers = committee.indexes.filter((server) => server !== me);
  return {
    name: 'auditor',
    start(self) {
      let marks: Mark[] = [];
      const reports = new Map<number, readonly Mark[]>();
      const markedAtMs = new WeakMap<Buffer, number>();
      let snapshotBytes = ledger.appSnapshotBytes;
      let heightAtTick = 0;
      /** A peer that takes its report back must not bring an older verdict back. */
      let judgedHeight = 0;

      const markAt = (among: readonly Mark[] | undefined, height: number): Mark | undefined =>
        among?.find((mark) => mark.height === height);
      const period = (): number =>
        LEAST_PERIOD *
        2 ** treeDepth(Math.ceil((1 + snapshotBytes) / (LEAST_PERIOD * SNAPSHOT_BYTES_PER_BATCH)));

      function tell(to: readonly number[], wantsReply: boolean): void {
        if (to.length > 0) self.emit(send(to, { type: 'stateMarks', marks, wantsReply }));
      }

      function mark(): void {
        const snapshot = ledger.application.snapshot();
        snapshotBytes = snapshot.length;
        const digest = hash(ledger.digest, hash(ledger.lastResults.digest ?? EMPTY), snapshot);
        marks = [...marks, { height: ledger.height, digest }].slice(-STATE_MARKS);
        markedAtMs.set(digest, self.now());
        tell(peers, false);
        judge();
      }

      function verdictOn({ height, digest }: Mark): Drift | 'agreed' | undefined {
        const theirs = [...reports.values()].flatMap((report) => markAt(report, height)?.digest ?? []);
        const holders = (wanted: Buffer): number => theirs.filter((one) => one.equals(wanted)).length;
        if (1 + holders(digest) >= committee.quorum) return 'agreed';
        if (theirs.some((one) => holders(one) >= committee.quorum)) return 'outvoted';
        // Servers that have not reported yet may still make up a quorum.
        const isComplete = theirs.length === peers.length || self.now() - markedAtMs.get(digest)! >= TICK_MS;
        return isComplete && theirs.length - holders(digest) >= committee.plurality ? 'noQuorum' : undefined;
      }

      function judge(): void {
        const latest = marks.findLast((own) => own.height >= judgedHeight && verdictOn(own));
        judgedHeight = latest?.height ?? judgedHeight;
        const verdict = latest && verdictOn(latest);
        const drift = verdict === 'agreed' ? undefined : verdict;
        if (verdict === 'agreed') standing.doubtsMigration = false;
        // Only agreement lifts a quorum's verdict: the next height's may just be incomplete.
        if (!latest || drift === standing.drift || (drift && standing.drift === 'outvoted')) return;
        standing.drift = drift;
        if (!drift)
          return self.log.info({ height: latest.height }, "A quorum agrees with this server's state again.");
        self.metrics.count('divergences');
        self.log.error({ height: latest.height }, standing.doubtsMigration ? MIGRATION_ALARM : ALARMS[drift]);
      }

      function askTheSilent(): void {
        const latest = marks.at(-1);
        if (latest)
          tell(
            peers.filter((peer) => !markAt(reports.get(peer), latest.height)),
            true,
          );
      }

      /** The witness signs nothing meanwhile, so nothing is ordered unless a correct server has seen a quorum agree. */
      function doubtMigration(): void {
        standing.doubtsMigration = true;
        mark();
        const timer = self.every(DOUBT_TICK_MS, () => {
          standing.doubtsMigration &&= ledger.isFreshlyMigrated;
          if (standing.doubtsMigration) askTheSilent();
          else timer.cancel();
        });
      }

      if (ledger.isFreshlyMigrated) doubtMigration();
      // Not through the mailbox: by the next turn the state may have moved on.
      ledger.reached$.subscribe((height) => height % period() === 0 && mark());
      self.every(TICK_MS, () => {
        judge();
        const isQuiet = ledger.height === heightAtTick && ledger.height > (marks.at(-1)?.height ?? 0);
        heightAtTick = ledger.height;
        if (isQuiet && !ledger.isRestoring && period() === LEAST_PERIOD) return mark();
        askTheSilent();
      });

      return {
        stateMarks({ from, marks: theirs, wantsReply }) {
          if (!committee.isServer(from)) return;
          reports.set(from, theirs);
          if (wantsReply) tell([from], false);
          judge();
        },
      };
    },
  };
}
