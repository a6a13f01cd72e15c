import { BATCH_LIFETIME, NONCE_BYTES, sealBatch } from '../../protocol/batch.js';
import { hash, hex } from '../../protocol/bytes.js';
import type { Cosignatures } from '../../protocol/committee.js';
import { invariant } from '../../protocol/errors.js';
import { witnessStatement } from '../../protocol/statements.js';
import { Warnings } from '../../protocol/warnings.js';
import { Convoy, travelsInConvoy } from '../convoy.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import type { BrokerNeeds } from './context.js';
import type { Distilled, Expired, Orphaned, Parcel, Witnessed } from './messages.js';

/** After this many timeouts an orphan is given up, and any other batch is logged. */
const OVERDUE_TIMEOUTS = 10;
/** Generous even for a slow core that others share. */
const PATIENCE_MS_PER_SIGNATURE = 1;
/** Once one witness has answered, what the others may take longer at least, and for each signature. */
const [LEAST_SPREAD_MS, SPREAD_MS_PER_SIGNATURE] = [10, 0.1];
/** A busy server this many batches behind is catching up, and not worth waiting for. */
const FAR_BEHIND_POSITIONS = 64;
/** How long a server that was given up on goes to the back of the line: longer each time, shorter if it does well. */
const [LEAST_SUSPICION_MS, MOST_SUSPICION_MS] = [1000, 60_000];
const FORGIVENESS = 0.98;

type In = Distilled | Expired | Orphaned | FromPeer<'witnessShard' | 'declined' | 'completionShard'>;

interface Collection {
  readonly parcel: Parcel;
  readonly bytes: Buffer;
  readonly digest: Buffer;
  readonly expiry: number;
  readonly isOrphan: boolean;
  readonly signed: Buffer;
  /** Each server's first shard counts, and `shards` has the genuine ones. */
  readonly answered: Set<number>;
  readonly shards: Cosignatures;
  readonly startedMs: number;
  readonly timer: Timer;
  readonly asked: Map<number, { askedMs: number; heardMs: number; resentMs: number; givenUp: boolean }>;
  readonly sayExpired: Set<number>;
  readonly sayInvalid: Set<number>;
  /** Set by the first shard, which shows how long this batch takes. */
  hurry?: Timer;
}

/** Steps 8 and 11: sends a batch to all servers, and asks as few as will do to witness it. */
export function witnessCollector(
  context: BrokerNeeds<'committee' | 'accounts' | 'tuning' | 'orderingTime'>,
): Behaviour<In, Witnessed | Send> {
  const { committee, accounts, tuning, orderingTime } = context;
  return {
    name: 'witness-collector',
    start(self) {
      const collections = new Map<string, Collection>();
      const warnings = new Warnings(self.log, self);
      const positions = committee.indexes.map(() => 0);
      const suspectedUntilMs = committee.indexes.map(() => -Infinity);
      const suspicionMs = committee.indexes.map(() => LEAST_SUSPICION_MS);
      /** How long the first shard took last time. Among the servers asked at first, one is correct. */
      let firstShardMs = 0;
      const convoy = new Convoy<Witnessed>(self, (all) =>
        all.forEach((one, i) => self.emit({ ...one, isFollowed: i < all.length - 1 })),
      );
      let nextServer = self.randomBytes(1)[0];

      /** The next servers in turn that have not been asked. */
      function choose(collection: Collection, count: number): number[] {
        const nowMs = self.now();
        const chosen = committee.indexes
          .map((i) => (nextServer + i) % committee.size)
          .filter((server) => !collection.asked.has(server))
          .sort((a, b) => +(suspectedUntilMs[a] > nowMs) - +(suspectedUntilMs[b] > nowMs))
          .slice(0, count);
        nextServer = (nextServer + chosen.length) % committee.size;
        for (const server of chosen) {
          collection.asked.set(server, {
            askedMs: nowMs,
            heardMs: nowMs,
            resentMs: -Infinity,
            givenUp: false,
          });
        }
        return chosen;
      }

      function giveUpOn(collection: Collection, server: number): void {
        const request = collection.asked.get(server)!;
        if (request.givenUp) return;
        request.givenUp = true;
        if (suspectedUntilMs[server] <= self.now()) {
          suspectedUntilMs[server] = self.now() + suspicionMs[server];
          suspicionMs[server] = Math.min(MOST_SUSPICION_MS, 2 * suspicionMs[server]);
        }
        self.metrics.count('witness_requests_widened');
        self.emit(send(choose(collection, 1), { type: 'askWitness', digest: collection.digest }));
      }

      /** Replaces whoever has not answered in `patienceMs`. Their replacements get twice as long. */
      function hurry(collection: Collection, patienceMs: number, sinceMs: number): void {
        if (collection.asked.size === committee.size) return;
        const owing = [...collection.asked.keys()];
        collection.hurry = self.after(sinceMs + patienceMs - self.now(), () => {
          for (const server of owing) if (!collection.answered.has(server)) giveUpOn(collection, server);
          hurry(collection, 2 * patienceMs, self.now());
        });
      }

      function remind(collection: Collection): void {
        // If all are busy, asking others too would only add to the load.
        const patienceMs =
          Math.max(tuning.witnessTimeoutMs, 4 * firstShardMs) +
          collection.parcel.signatures * PATIENCE_MS_PER_SIGNATURE;
        const owing = [...collection.asked].filter(([server]) => !collection.answered.has(server));
        for (const [server, { askedMs, heardMs }] of owing) {
          const isSilent = self.now() - heardMs >= tuning.witnessTimeoutMs;
          if (isSilent || self.now() - askedMs >= patienceMs) giveUpOn(collection, server);
        }
        const servers = owing.map(([server]) => server);
        self.emit(send(servers, { type: 'askWitness', digest: collection.digest }));
        if (self.now() - collection.startedMs < OVERDUE_TIMEOUTS * tuning.witnessTimeoutMs + patienceMs)
          return;
        // If it is still an orphan, the garbage collector brings it up again.
        if (collection.isOrphan) return end(collection);
        const message = 'A batch is overdue: too few servers have witnessed it. Ask /ready on each server.';
        warnings.raise('overdue', { owing: servers }, message);
      }

      function begin(batch: Omit<Orphaned, 'type'>, isOrphan: boolean): void {
        const { parcel, bytes, digest, expiry } = batch;
        const signed = witnessStatement(committee.epoch.id, { ...parcel, digest, expiry });
        const collection: Collection = {
          ...batch,
          isOrphan,
          signed,
          answered: new Set(),
          shards: [],
          startedMs: self.now(),
          timer: self.every(tuning.witnessTimeoutMs / 2, () => remind(collection)),
          asked: new Map(),
          sayExpired: new Set(),
          sayInvalid: new Set(),
        };
        collections.set(hex(digest), collection);
        const witnesses = choose(
          collection,
          isOrphan ? committee.size : committee.plurality + tuning.witnessMargin,
        );
        const others = committee.indexes.filter((server) => !witnesses.includes(server));
        self.step?.(8, { root: hex(parcel.root), digest: hex(digest) });
        self.emit(send(witnesses, { type: 'batch', witness: true, bytes }));
        if (others.length > 0) self.emit(send(others, { type: 'batch', witness: false, bytes }));
      }

      function end(collection: Collection): void {
        collection.timer.cancel();
        collection.hurry?.cancel();
        collections.delete(hex(collection.digest));
      }

      /** A correct server has got this far, so no liar can push an expiry out of the others' reach. */
      const provenPosition = (): number => positions.toSorted((a, b) => b - a)[committee.faults];

      function seal({ parcel }: { parcel: Parcel }, lifetime = BATCH_LIFETIME): void {
        const expiry = provenPosition() + lifetime;
        const bytes = sealBatch({ ...parcel, expiry }, self.randomBytes(NONCE_BYTES));
        begin({ parcel, bytes, digest: hash(bytes), expiry }, false);
      }

      /** With the longest life that servers accept. */
      const reseal = (expired: { parcel: Parcel }): void => seal(expired, 2 * BATCH_LIFETIME);

      function notePosition({ from, position }: { from: number; position: number }): void {
        if (committee.isServer(from)) positions[from] = Math.max(positions[from], position);
      }

      return {
        distilled: seal,
        expired: reseal,
        orphaned(orphan) {
          if (!collections.has(hex(orphan.digest))) begin(orphan, true);
        },
        completionShard: notePosition,
        witnessShard({ from, digest, shard }) {
          const collection = collections.get(hex(digest));
          if (!collection?.asked.has(from) || collection.answered.has(from)) return;
          const { parcel, expiry, startedMs, signed, answered, shards } = collection;
          answered.add(from);
          if (
            !accounts.passes(from, 'false-witness-shard', () => committee.isSignedBy(from, signed, shard))
          ) {
            return giveUpOn(collection, from);
          }
          const { askedMs, givenUp } = collection.asked.get(from)!;
          if (!givenUp) suspicionMs[from] = Math.max(LEAST_SUSPICION_MS, FORGIVENESS * suspicionMs[from]);
          if (shards.length === 0) {
            firstShardMs = self.now() - askedMs;
            const orderingMs = Math.min(orderingTime.ms, tuning.witnessTimeoutMs);
            const spreadMs =
              Math.max(LEAST_SPREAD_MS, firstShardMs + orderingMs / 2) +
              parcel.signatures * SPREAD_MS_PER_SIGNATURE;
            hurry(collection, firstShardMs + spreadMs, askedMs);
          }
          if (shards.push({ server: from, signature: shard }) < committee.plurality) return;
          end(collection);
          self.step?.(11, { digest: hex(digest) });
          warnings.clear('overdue');
          self.metrics.time('witness', self.now() - startedMs);
          const witness = { kind: parcel.kind, digest, root: parcel.root, expiry, shards };
          const isLong = ({ bytes }: Collection): boolean => travelsInConvoy(bytes);
          if (!isLong(collection)) self.emit({ type: 'witnessed', parcel, witness });
          else convoy.add({ type: 'witnessed', parcel, witness }, [...collections.values()].some(isLong));
        },
        declined(message) {
          notePosition(message);
          const { from, digest, reason, position } = message;
          const collection = collections.get(hex(digest));
          const request = collection?.asked.get(from);
          if (!collection || !request) return;
          request.heardMs = self.now();
          if (reason === 'missing' && self.now() - request.resentMs >= tuning.witnessTimeoutMs) {
            request.resentMs = self.now();
            self.emit(send(from, { type: 'batch', witness: true, bytes: collection.bytes }));
          }
          if (reason === 'expired') collection.sayExpired.add(from);
          if (reason === 'invalid') collection.sayInvalid.add(from);
          invariant(
            collection.sayInvalid.size < committee.plurality,
            'correct servers accept what a correct broker distils',
          );
          if (collection.sayExpired.size >= committee.plurality) {
            end(collection);
            if (!collection.isOrphan) reseal(collection);
          } else if (
            reason === 'invalid' ||
            reason === 'expired' ||
            position + FAR_BEHIND_POSITIONS < provenPosition()
          ) {
            giveUpOn(collection, from);
          }
        },
      };
    },
  };
}
