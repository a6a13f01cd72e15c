import { hash } from './bytes.js';
import { type Certificate, Committee, type Epoch, firstEpoch, statement } from './committee.js';
import { type Boundary, handoverStatement } from './statements.js';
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
  /** UDP, and by default WebSockets on the same port of TCP. */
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

/** What holds for one epoch, and what a change may replace. */
export interface Terms extends Pick<Parameters, 'ordering' | 'app'> {
  readonly servers: readonly ServerMember[];
}

/** A quorum's word that its epoch has ended, and on what comes next. */
export interface Handover extends Boundary {
  readonly next: Terms;
  readonly certificate: Certificate;
}

/** How a cluster came to its present terms. */
export interface Lineage {
  readonly founding: Terms;
  readonly handovers: readonly Handover[];
}

/** The public description of a cluster: what `cluster.json` holds. */
export interface Membership extends Parameters {
  readonly servers: readonly ServerMember[];
  readonly brokers: readonly BrokerMember[];
  /** Absent until the first change. */
  readonly lineage?: Lineage;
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

export function lineageOf({ lineage, servers, ordering, app }: Membership): Lineage {
  return lineage ?? { founding: { servers, ordering, app }, handovers: [] };
}

/** Covers the founders' keys and the first parameters. Addresses and brokers may be edited under the same id. */
export function clusterIdOf(membership: Membership): Buffer {
  const [{ servers, ordering, app }, { appSettings, checkpointBytes }] = [
    lineageOf(membership).founding,
    membership,
  ];
  const keys = Buffer.concat(servers.flatMap((server) => [server.signingKey, server.multiKey]));
  const settings = Buffer.from(canonicalJson([ordering, app, appSettings]));
  return hash(statement('cluster', NO_CLUSTER, keys, settings, checkpointBytes));
}

/** Names no cluster, since the cluster's id depends on the keys that this vouches for. */
export function serverPossessionStatement(keys: PublicKeys): Buffer {
  return statement('server-possession', NO_CLUSTER, keys.signingKey, keys.multiKey);
}

export function termsDigest({ servers, ordering, app }: Terms): Buffer {
  const members = servers.map(({ address, signingKey, multiKey, possession }) =>
    statement(
      'member',
      NO_CLUSTER,
      Buffer.from(address.host),
      address.port,
      signingKey,
      multiKey,
      possession,
    ),
  );
  return hash(statement('terms', NO_CLUSTER, Buffer.from(ordering), Buffer.from(app), ...members));
}

/** How many changes a cluster has been through. */
export function epochNumberOf({ lineage }: Membership): number {
  return lineage?.handovers.length ?? 0;
}

/** The epoch that a handover begins. Its id covers all that came before. */
function epochAfter(previous: Epoch, handover: Handover): Epoch {
  const { next, height, index } = handover;
  const id = hash(handoverStatement(previous.id, termsDigest(next), handover));
  return { number: previous.number + 1, id, height, index };
}

export function epochOf(membership: Membership): Epoch {
  return lineageOf(membership).handovers.reduce(epochAfter, firstEpoch(clusterIdOf(membership)));
}

export function committeeOf(membership: Membership, crypto: Crypto = realCrypto): Committee {
  return new Committee(clusterIdOf(membership), membership.servers, crypto, epochOf(membership));
}

/** The index of the server with this key, or -1. */
export function serverIndexOf({ servers }: Pick<Terms, 'servers'>, signingKey: Buffer): number {
  return servers.findIndex((server) => server.signingKey.equals(signingKey));
}
