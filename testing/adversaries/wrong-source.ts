import type { ServerAdversary } from '../adversary.js';
import { flipLastBit, tamper } from './tamper.js';

const spoil = tamper((message) => {
  switch (message.type) {
    case 'retrieved':
    case 'chunk':
      return { ...message, bytes: message.bytes && flipLastBit(message.bytes) };
    case 'witnessShard':
      return { ...message, shard: flipLastBit(message.shard) };
    case 'progress': {
      const real = message.checkpoints.at(-1)!;
      const invented = { index: real.index + 1000, digest: flipLastBit(real.digest) };
      return { ...message, prunedIndex: invented.index, checkpoints: [real, invented] };
    }
    default:
      return message;
  }
});

/** Serves wrong batches, chunks and shards, and advertises a checkpoint that does not exist. */
export const wrongSource: ServerAdversary = () => ({
  actors: { batchStore: spoil, witness: spoil, stateTransfer: spoil },
});
