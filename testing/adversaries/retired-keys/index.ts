/** An attacker who has the key of every retired server, the addresses that they had, and the first broker's. */
import type { Leak } from '../../adversary.js';
import { forgersOf } from './forger.js';
import { falseClient, falseBroker } from './false-sessions.js';
import { shadowServer } from './shadow-server.js';

/** Those nodes must be switched off. It goes on for as long as the simulation. */
export async function useRetiredKeys(leak: Leak): Promise<void> {
  const forgers = forgersOf(leak);
  const forks = forgers.map((forger) => forger.fork());
  const [taken, ...others] = leak.membership.brokers.map(({ address }) => address);
  for (const seed of leak.seeds) await shadowServer(leak, seed, forgers, forks);
  await falseBroker(leak, taken, [forgers[0].after(forks[0]), ...forgers], forks);
  for (const address of others) for (const forger of forgers) falseClient(leak, address, forger);
}
