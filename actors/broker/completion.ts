import { hash, hex } from '../../protocol/bytes.js';
import { type Certificate, ShardCollector } from '../../protocol/committee.js';
import { outcomeStatement, v1OutcomeStatement } from '../../protocol/completion.js';
import { LIMITS } from '../../protocol/limits.js';
import { Warnings } from '../../protocol/warnings.js';
import { type FromPeer, send, type Send } from '../messages.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import type { BrokerNeeds } from './context.js';
import type { Completed, Expired, Witnessed } from './messages.js';

const RESEND_MS = 1000;
/** Several leader changes fit in so long a wait. */
const OVERDUE_MS = 10_000;

type In = Witnessed | FromPeer<'completionShard' | 'declined'>;

/** The shards for one account of what became of a batch. */
interface Account {
  readonly shards: ShardCollector;
  readonly v1Shards?: ShardCollector;
  certificate?: Certificate;
  v1Certificate?: Certificate;
}

interface Order extends Witnessed {
  readonly startedMs: number;
  readonly timer: Timer;
  /** Each server's first shard counts, so there are at most n outcomes. */
  readonly answered: Set<number>;
  readonly outcomes: Map<string, Account>;
  readonly sayExpired: Set<number>;
}

/** Steps 12 and 17: has a witness ordered, and gathers f+1 matching accounts of what became of the batch. */
export function brokerCompletion({
  committee,
  accounts,
  own: { orderingTime },
}: BrokerNeeds<'committee' | 'accounts', 'orderingTime'>): Behaviour<In, Completed | Expired | Send> {
  return {
    name: 'completion',
    start(self) {
      const orders = new Map<string, Order>();
      const together: FromPeer<'orders'>['orders'] = [];
      const warnings = new Warnings(self.log, self);

      const blame = (server: number): void => accounts.blame(server, 'false-completion-shard');

      function end({ timer, witness }: Order): void {
        timer.cancel();
        orders.delete(hex(witness.digest));
      }

      return {
        witnessed(message) {
          const { witness, parcel } = message;
          const order = {
            type: 'order',
            witness,
            ...(parcel.hasV1Client && { wantsV1Shard: true }),
          } as const;
          const answered = new Set<number>();
          const startedMs = self.now();
          function askAgain(): void {
            const owing = committee.indexes.filter((server) => !answered.has(server));
            self.emit(send(owing, order));
            if (self.now() - startedMs < OVERDUE_MS) return;
            const why =
              answered.size < committee.plurality
                ? 'too few servers have delivered it'
                : 'the servers that delivered it disagree on its outcome';
            warnings.raise('overdue', { owing }, `A batch is overdue: ${why}. Ask /ready on each server.`);
          }
          const progress = { answered, outcomes: new Map(), sayExpired: new Set<number>() };
          orders.set(hex(witness.digest), {
            ...message,
            ...progress,
            startedMs,
            timer: self.every(RESEND_MS, askAgain),
          });
          self.step?.(12, { digest: hex(witness.digest) });
          together.push({ witness, wantsV1Shard: !!parcel.hasV1Client });
          if (message.isFollowed && together.length < LIMITS.batchesInFlightPerBroker) return;
          const all = together.splice(0);
          self.emit(send(committee.indexes, all.length > 1 ? { type: 'orders', orders: all } : order));
        },
        completionShard(message) {
          const { from, digest, height, outcome, shard } = message;
          const order = orders.get(hex(digest));
          if (!order || !committee.isServer(from) || order.answered.has(from)) return;
          order.answered.add(from);
          const { parcel, outcomes } = order;
          const key = `${height}/${hex(hash(outcome))}`;
          if (!outcomes.has(key)) {
            const signed = outcomeStatement(
              committee.epoch.id,
              { ...parcel, body: () => parcel.body },
              { height, outcome },
            );
            if (!signed) return blame(from);
            const collector = (statement: Buffer): ShardCollector =>
              new ShardCollector(committee, statement, committee.plurality, blame);
            const v1Shards = parcel.hasV1Client
              ? collector(v1OutcomeStatement(committee.epoch.id, parcel.root, message))
              : undefined;
            outcomes.set(key, { shards: collector(signed), v1Shards });
          }
          const account = outcomes.get(key)!;
          account.certificate ??= account.shards.add(from, shard);
          if ('v1Shard' in message) account.v1Certificate ??= account.v1Shards?.add(from, message.v1Shard);
          const { certificate, v1Certificate } = account;
          if (!certificate || (parcel.hasV1Client && !v1Certificate)) return;
          end(order);
          warnings.clear('overdue');
          self.step?.(17, { digest: hex(digest), height });
          orderingTime.record(self.now() - order.startedMs);
          self.metrics.time('order', self.now() - order.startedMs);
          self.emit({ type: 'completed', parcel, height, outcome, certificate, v1Certificate });
        },
        declined({ from, digest, reason }) {
          const order = orders.get(hex(digest));
          if (!order || !committee.isServer(from) || reason !== 'expired') return;
          if (order.sayExpired.add(from).size < committee.plurality) return;
          end(order);
          self.emit({ type: 'expired', parcel: order.parcel });
        },
      };
    },
  };
}
