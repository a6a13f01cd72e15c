import { type ChangeMessage, changeWire } from '../../protocol/change-wire.js';
import type { ServerAdversary } from '../adversary.js';
import type { Random } from '../world/random.js';
import { flipLastBit } from './tamper.js';

/** The first byte of a frame that crosses epochs. */
const ACROSS = 1;

function falsify(random: Random, message: ChangeMessage): ChangeMessage {
  switch (message.type) {
    case 'askHandovers':
      return { ...message, epoch: random.between(0, 3) };
    case 'handovers':
      return { ...message, handovers: message.handovers.map((one) => ({ ...one, height: one.height + 1 })) };
    case 'handoverShard':
      return { ...message, shard: flipLastBit(message.shard) };
    case 'situation': {
      const invented = message.checkpoints.map(({ index, digest }) => ({
        index: index + 1000,
        digest: flipLastBit(digest),
      }));
      const checkpoints = random.pick([invented, message.checkpoints]);
      return { ...message, checkpoints, isServing: true, isComplete: true };
    }
    case 'piece':
      return { ...message, bytes: random.pick([null, message.bytes && flipLastBit(message.bytes)]) };
    case 'past': {
      const { entries } = message;
      const otherResults = entries.map((entry) => ({
        ...entry,
        outcome: entry.outcome && flipLastBit(entry.outcome),
      }));
      const otherBatches = entries.map((entry) => ({ ...entry, bytes: flipLastBit(entry.bytes) }));
      return { ...message, entries: random.pick([[], entries.slice(1), otherResults, otherBatches]) };
    }
    default:
      return message;
  }
}

/** Beside its other faults, it falsifies or withholds a drawn share of all that it says about a change. */
export function meddling(draws: Random, adversary: ServerAdversary): ServerAdversary {
  const random = draws.fork(`meddling ${draws.next()}`);
  const [lies, silences] = [random.pick([0, 0.5, 1]), random.pick([0, 0, 0.5, 1])];
  return (means) => ({
    ...adversary(means),
    links: (honest) => ({
      ...honest,
      send(to, bytes) {
        const message = bytes[0] === ACROSS ? changeWire.decode(bytes.subarray(1)) : undefined;
        if (message && random.chance(silences)) return;
        if (!message || !random.chance(lies)) return honest.send(to, bytes);
        honest.send(to, Buffer.concat([Buffer.of(ACROSS), changeWire.encode(falsify(random, message))]));
      },
    }),
  });
}
