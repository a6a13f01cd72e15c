/** What the clients of one process have in common, so that thousands of them cost little more than one. */
import type { Committee } from '../protocol/committee.js';
import type { Crypto } from '../protocol/crypto.js';
import { clusterIdOf, committeeOf, type Membership } from '../protocol/membership.js';
import type { Metrics } from '../protocol/observability.js';
import type { Transport } from '../transport/ports.js';
import { socketTransport } from '../transport/socket-transport.js';

const MOST_CLUSTERS = 16;

const committees = new WeakMap<Crypto, Map<string, Committee>>();
const transports = new WeakMap<Metrics, Transport>();

/** One socket a broker, open only while a client uses it. A socket counts its own bytes, so other metrics mean another. */
export function sharedTransport(metrics: Metrics): Transport {
  if (!transports.has(metrics)) transports.set(metrics, socketTransport());
  return transports.get(metrics)!;
}

/** A committee remembers the certificates that held, so all clients of a batch pay for one check. */
export function sharedCommittee(membership: Membership, crypto: Crypto): Committee {
  const known = committees.get(crypto) ?? new Map<string, Committee>();
  const id = clusterIdOf(membership).toString('latin1');
  if (!known.has(id)) {
    if (known.size >= MOST_CLUSTERS) known.clear();
    committees.set(crypto, known.set(id, committeeOf(membership, crypto)));
  }
  return known.get(id)!;
}
