import { hex } from '../../protocol/bytes.js';
import { MAX_UINT } from '../../protocol/codec.js';
import type { PeerMessage } from '../../protocol/wire.js';
import type { ServerAdversary } from '../adversary.js';
import type { OrderingMessage } from '../ordering/dialects.js';
import { lateBy, tapPeers, tapServer } from './line.js';
import { seated } from './seat.js';

/** Just under the ten seconds that a busy witness may be given. */
const BUSY_MS = 9400;

/** Answers "busy" to every request for a shard, and sends a good one at the last moment. */
export const busyWitness: ServerAdversary = () => ({
  actors: {
    witness: tapPeers(({ send, after }) => {
      const owed = new Set<string>();
      return (to, message) => {
        if (message.type !== 'witnessShard') return send(to, message);
        const { digest } = message;
        send(to, { type: 'declined', digest, reason: 'busy', position: MAX_UINT });
        if (owed.has(hex(digest))) return;
        owed.add(hex(digest));
        after(BUSY_MS, () => (owed.delete(hex(digest)), send(to, message)));
      };
    }),
  },
});

/** Sends good witness and completion shards, each that much late. */
export function lateWitness(delayMs: number): ServerAdversary {
  return () => ({ actors: tapServer(lateBy<PeerMessage>(delayMs, 'witnessShard', 'completionShard')) });
}

/** Is honest, behind a link that holds back all that it sends. */
export function slowLink(delayMs: number): ServerAdversary {
  return () => ({
    ordering: (honest) => seated(honest, (seat) => ({ send: lateBy<OrderingMessage>(delayMs)(seat) })),
    actors: tapServer(lateBy(delayMs)),
  });
}
