import type { Parcel } from '../../actors/broker/messages.js';
import type { FromPeer } from '../../actors/messages.js';
import { handle, wrap } from '../../actors/runtime/actor.js';
import { BATCH_LIFETIME, NONCE_BYTES, sealBatch } from '../../protocol/batch.js';
import { LIMITS } from '../../protocol/limits.js';
import { makeSignUp, signUpsFormat } from '../../protocol/sign-up.js';
import type { PeerMessage } from '../../protocol/wire.js';
import type { Witness } from '../../protocol/witness.js';
import type { BrokerAdversary } from '../adversary.js';
import { SOMETHING_ELSE } from './bad-shares.js';
import { flood, victimsIn } from './flood.js';
import { tapPeers } from './line.js';

/** Enough BLS signatures to fill a core. */
const ORDERS_PER_SECOND = 3000;
/** What it goes on asking of a server that has stopped answering. */
const UNANSWERED_PER_SECOND = 100;
const UNANSWERED_ORDERS = 200;

/** Seals its smallest batch anew and has it ordered, with as many under way as a server holds for one sender. */
export const pumpingBroker: BrokerAdversary = (means) => {
  const underWay = new Set<Parcel>();
  return {
    witnessCollector: (honest) => ({
      ...honest,
      start(self) {
        const handlers = honest.start(self);
        let smallest: Parcel | undefined;
        flood(self, means, 1000, () => {
          if (!smallest || underWay.size >= LIMITS.heldBatchesPerSender) return;
          const parcel = { ...smallest };
          underWay.add(parcel);
          handle(handlers, { type: 'distilled', parcel });
        });
        return {
          ...handlers,
          distilled(message) {
            if (message.parcel.body.length < (smallest?.body.length ?? Infinity)) smallest = message.parcel;
            handlers.distilled(message);
          },
        };
      },
    }),
    completion: (honest) =>
      wrap(honest, {
        outgoing: (output, pass) =>
          (output.type === 'completed' && underWay.delete(output.parcel)) || pass(output),
      }),
  };
};

/** Orders a delivered batch again and again, as fast as servers sign for it. */
export function reorderingBroker(hasShards: boolean): BrokerAdversary {
  return (means) => {
    const victims = victimsIn(means.committee);
    const unanswered = means.committee.indexes.map(() => 0);
    let [latest, delivered]: (Witness | undefined)[] = [];
    return {
      completion: tapPeers(
        (line) => {
          flood(line, means, UNANSWERED_PER_SECOND, () => victims.forEach(settle));
          flood(line, means, ORDERS_PER_SECOND, () => {
            if (!delivered) return;
            const to = victims.filter((server) => unanswered[server] < UNANSWERED_ORDERS);
            for (const server of to) unanswered[server]++;
            line.send(to, { type: 'order', witness: hasShards ? delivered : { ...delivered, shards: [] } });
          });
          return (to, message) => {
            if (message.type === 'order') latest = message.witness;
            line.send(to, message);
          };
        },
        (heard) => {
          if (heard.type !== 'completionShard') return;
          const { from, digest } = heard as FromPeer<'completionShard'>;
          if (latest?.digest.equals(digest)) delivered = latest;
          settle(from);
        },
      ),
    };

    function settle(server: number): void {
      unanswered[server] = Math.max(0, unanswered[server] - 1);
    }
  };
}

/** Asks for witnesses of full groups of sign-ups in which only the last proof is false. */
export const signUpForgingBroker: BrokerAdversary = (means) => {
  const { committee, signer, isGentle } = means;
  const genuine = makeSignUp(committee.clusterId, signer);
  const group = Array.from({ length: isGentle ? 2 : LIMITS.signUpsPerBatch }, () => genuine);
  const body = signUpsFormat.encode(
    group.with(-1, { ...genuine, possession: signer.multiSign(SOMETHING_ELSE) }),
  );
  let position = 0;
  return {
    witnessCollector: tapPeers(
      (line) => {
        flood(line, means, 4, () => {
          const bytes = sealBatch(
            { kind: 'signUps', expiry: position + BATCH_LIFETIME, body },
            line.random.bytes(NONCE_BYTES),
          );
          line.send(committee.indexes, { type: 'batch', witness: true, bytes });
        });
        return line.send;
      },
      (heard) => {
        const message = heard as PeerMessage;
        if (message.type === 'declined' || message.type === 'completionShard')
          position = Math.min(message.position, position + BATCH_LIFETIME);
      },
    ),
  };
};
