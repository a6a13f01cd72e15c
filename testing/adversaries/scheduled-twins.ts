import type { OrderingBackend } from '../../actors/ordering/port.js';
import { hash } from '../../protocol/bytes.js';
import { readMessage, type Round, roundIn } from '../ordering/dialects.js';
import { startTwins } from './twins.js';

/** The twins, of 0 and 1, that a peer talks to in a round. */
export type TwinSchedule = (peer: number, round: Round) => readonly number[];

const CHOICES = [[0], [0], [0], [1], [1], [0, 1], [0, 1], []];
/** A partition lasts for up to this many slots: enough for one twin to commit a chain of its own. */
const LONGEST_SPAN = 4;

function generatedSchedule(salt: Buffer): TwinSchedule {
  const span = 1 + (salt[0] % LONGEST_SPAN);
  return (peer, { view, slot }) =>
    CHOICES[hash(salt, Buffer.from(`${view} ${Math.ceil(slot / span)} ${peer}`))[0] % CHOICES.length];
}

/**
 * Twins whose partition goes by the round of each message, not by the clock. A message that names no round
 * goes by the last one that its twin has met.
 */
export function scheduledTwins(backend: OrderingBackend, schedule?: TwinSchedule): OrderingBackend {
  return {
    name: backend.name,
    start(runtime, ports) {
      const twinsOf = schedule ?? generatedSchedule(runtime.environment.randomBytes(16));
      return startTwins(backend, runtime, ports, (side) => {
        let round: Round = { view: 0, slot: 0 };
        return (bytes) => {
          round = roundIn(readMessage(backend.name, bytes)) ?? round;
          return (peer) => twinsOf(peer, round).includes(side);
        };
      });
    },
  };
}
