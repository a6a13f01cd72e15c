import { hash } from './bytes.js';
import { Committee, statement } from './committee.js';
import { type Crypto, type PublicKeys, realCrypto } from './crypto.js';

/** Where a node is reached: a host name or an IP address, and a port. */
export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface ServerMember extends PublicKeys {
  /** TCP. */
  readonly address: Address;
  /** Shows that the holder of `signingKey` holds `multiKey` too. */
  readonly possession: Buffer;
}

export interface BrokerMember {
  /** UDP. */
  readonly address: Address;
  readonly signingKey: Buffer;
}

/** What all servers must agree on besides their keys. */
export interface Parameters {
  /** The ordering backend's name. */
  readonly ordering: string;
  /** The application's name. */
  readonly app: string;
  /** The application's opening state, such as balances: JSON. */
  readonly appSettings: Readonly<Record<string, unknown>>;
  /** The least work between two checkpoints, in bytes of batches. */
  readonly checkpointBytes: number;
}

/** The public description of a cluster: what `cluster.json` holds. */
export interface Membership extends Parameters {
  readonly servers: readonly ServerMember[];
  readonly brokers: readonly BrokerMember[];
}

export const DEFAULT_CHECKPOINT_BYTES = 64 * 2 ** 20;

const NO_CLUSTER = Buffer.alloc(32);

/** JSON with sorted keys, so that reformatting a cluster file keeps its id. */
function canonicalJson(value: unknown): string {
  return JSON.stringify(value, (_, inner: unknown) =>
    inner && typeof inner === 'object' && !Array.isArray(inner)
      ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => (a < b ? -1 : 1)))
      : inner,
  );
}

/** Covers the servers' keys and the parameters. Addresses and brokers may change under the same id. */
export function clusterIdOf(membership: Membership): Buffer {
  const { servers, ordering, app, appSettings, checkpointBytes } = membership;
  const keys = Buffer.concat(servers.flatMap((server) => [server.signingKey, server.multiKey]));
  const settings = Buffer.from(canonicalJson([ordering, app, appSettings]));
  return hash(statement('cluster', NO_CLUSTER, keys, settings, checkpointBytes));
}

/** Names no cluster, since the cluster's id depends on the keys that this vouches for. */
export function serverPossessionStatement(keys: PublicKeys): Buffer {
  return statement('server-possession', NO_CLUSTER, keys.signingKey, keys.multiKey);
}

export function committeeOf(membership: Membership, crypto: Crypto = realCrypto): Committee {
  return new Committee(clusterIdOf(membership), membership.servers, crypto);
}
