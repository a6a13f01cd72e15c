import type { OrderingAdversary, ServerAdversary } from '../adversary.js';
import { tapServer } from './line.js';
import { seated } from './seat.js';

export const SOMETHING_ELSE = Buffer.from('something else');

/** Its votes and STOPs carry well-formed signatures of something else, which spoil any sum that they join. */
export const badVotes: OrderingAdversary = (honest) =>
  seated(honest, ({ signer, send }) => {
    const [share, signature] = [signer.multiSign(SOMETHING_ELSE), signer.sign(SOMETHING_ELSE)];
    return {
      send(to, message) {
        if ('share' in message) send(to, { ...message, share });
        else send(to, 'signature' in message ? { ...message, signature } : message);
      },
    };
  });

/** Bad votes, and bad completion shards too. */
export const badShares: ServerAdversary = ({ signer }) => {
  const shard = signer.multiSign(SOMETHING_ELSE);
  return {
    ordering: badVotes,
    actors: tapServer(
      ({ send }) =>
        (to, message) =>
          send(to, message.type === 'completionShard' ? { ...message, shard } : message),
    ),
  };
};
