import type { BrokerActors } from '../actors/broker/wiring.js';
import type { ClientActors } from '../actors/client/wiring.js';
import type { OrderingBackend } from '../actors/ordering/port.js';
import type { Overrides } from '../actors/runtime/overrides.js';
import type { ServerActors } from '../actors/server/wiring.js';
import type { Committee } from '../protocol/committee.js';
import type { Crypto, Signer } from '../protocol/crypto.js';
import type { Membership } from '../protocol/membership.js';
import type { Links, Transport } from '../transport/ports.js';

/** A faulty node has its own keys, and nobody else's. */
export interface Means {
  readonly committee: Committee;
  readonly signer: Signer;
  /** Cuts floods to a trickle, which takes the same paths and is cheap to simulate. */
  readonly isGentle?: boolean;
}

/** The keys of the servers that a cluster has retired, in an attacker's hands. */
export interface Leak {
  readonly membership: Membership;
  readonly seeds: readonly Buffer[];
  readonly crypto: Crypto;
  transportOf(name: string): Transport;
}

/** Faults wrap the honest code, so production code needs no switch for them. */
export type ServerAdversary = (means: Means) => {
  readonly actors?: Overrides<ServerActors>;
  readonly ordering?: (honest: OrderingBackend) => OrderingBackend;
  readonly links?: (honest: Links) => Links;
};
export type BrokerAdversary = (means: Means) => Overrides<BrokerActors>;
export type ClientAdversary = (means: Means) => Overrides<ClientActors>;
export type OrderingAdversary = (
  honest: OrderingBackend,
  options?: Pick<Means, 'isGentle'>,
) => OrderingBackend;

/** One way to misbehave, in each role. */
export interface GeneralAdversary {
  readonly server: ServerAdversary;
  readonly broker: BrokerAdversary;
  readonly client: ClientAdversary;
  /** The server's part for a built-in backend alone. */
  readonly ordering: OrderingAdversary;
}
