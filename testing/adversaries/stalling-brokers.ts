import { wrap } from '../../actors/runtime/actor.js';
import type { BrokerAdversary } from '../adversary.js';
import { victimsIn } from './flood.js';
import { tapPeers } from './line.js';
import { tamper } from './tamper.js';

/** A client's default patience, less the time that the honest work takes. */
const PATIENCE_MS = 2100;
const LONGEST_PATIENCE_MS = 18_000;

/** Waits before the inclusion and again before the receipt, since the inclusion renews a client's patience. */
function stalling(delayAt: (ageMs: number) => number): BrokerAdversary {
  return () => {
    let firstMs: number | undefined;
    const delayMs = (nowMs: number): number => delayAt(nowMs - (firstMs ??= nowMs));
    return {
      batcher: (honest) =>
        wrap(honest, {
          outgoing: (output, pass, self) => self.after(delayMs(self.now()), () => pass(output)),
        }),
      notifier: (honest) =>
        wrap(honest, {
          outgoing: (output, pass, self) => self.after(delayMs(self.now()), () => pass(output)),
        }),
    };
  };
}

/** Serves its clients just inside their default patience. */
export const slowBroker = stalling(() => PATIENCE_MS);

/** Starts fast and gets ever slower, to stretch a patience that follows the last latency. */
export const creepingBroker = stalling((ageMs) => Math.min(LONGEST_PATIENCE_MS, ageMs / 8));

/** Sends its batches only to the witnesses, so that the other servers must fetch each before they can go on. */
export const stingyBroker: BrokerAdversary = () => ({
  witnessCollector: tamper((message) => (message.type === 'batch' && !message.witness ? undefined : message)),
});

/** Sends `order` only to the last f+1 servers, which are the last to lead, so the leader learns of it from them. */
export const leaderShunningBroker: BrokerAdversary = ({ committee }) => {
  const followers = victimsIn(committee);
  return {
    completion: tapPeers(
      ({ send }) =>
        (to, message) =>
          send(
            to.filter((server) => followers.includes(server)),
            message,
          ),
    ),
  };
};
