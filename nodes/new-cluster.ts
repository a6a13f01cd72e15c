import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { type Crypto, realCrypto, SEED_BYTES } from '../protocol/crypto.js';
import {
  type Address,
  type BrokerMember,
  DEFAULT_CHECKPOINT_BYTES,
  type Membership,
  type Parameters,
  type ServerMember,
  serverPossessionStatement,
} from '../protocol/membership.js';

export function serverMember(seed: Buffer, address: Address, crypto: Crypto = realCrypto): ServerMember {
  const signer = crypto.signer(seed);
  const { signingKey, multiKey } = signer;
  return { address, signingKey, multiKey, possession: signer.multiSign(serverPossessionStatement(signer)) };
}

/** Fresh keys for a server at this address: the seed for `startServer`, and the public part for `proposeChange`. */
export function newServer(address: Address): { seed: Buffer; member: ServerMember } {
  const seed = randomBytes(SEED_BYTES);
  return { seed, member: serverMember(seed, address) };
}

export function brokerMember(seed: Buffer, address: Address, crypto: Crypto = realCrypto): BrokerMember {
  return { address, signingKey: crypto.signer(seed).signingKey };
}

export interface NewCluster {
  readonly membership: Membership;
  readonly serverSeeds: readonly Buffer[];
  readonly brokerSeeds: readonly Buffer[];
}

/** Fresh keys for nodes at these addresses. */
export function newCluster(
  addresses: { servers: readonly Address[]; brokers: readonly Address[] },
  parameters: Partial<Parameters> = {},
  source: { crypto: Crypto; randomBytes: (length: number) => Buffer } = { crypto: realCrypto, randomBytes },
): NewCluster {
  const serverSeeds = addresses.servers.map(() => source.randomBytes(SEED_BYTES));
  const brokerSeeds = addresses.brokers.map(() => source.randomBytes(SEED_BYTES));
  const membership = {
    ordering: parameters.ordering ?? 'bftsmart',
    app: parameters.app ?? 'log',
    appSettings: parameters.appSettings ?? {},
    checkpointBytes: parameters.checkpointBytes ?? DEFAULT_CHECKPOINT_BYTES,
    servers: serverSeeds.map((seed, i) => serverMember(seed, addresses.servers[i], source.crypto)),
    brokers: brokerSeeds.map((seed, i) => brokerMember(seed, addresses.brokers[i], source.crypto)),
  };
  return { membership, serverSeeds, brokerSeeds };
}

const LOOPBACK = '127.0.0.1';
const MOST_TRIES = 100;

/** Holds a port on TCP and on UDP, as a broker needs it, until the result's `release`. */
async function holdPort(): Promise<{ port: number; release(): Promise<unknown> }> {
  for (let tries = 1; ; tries++) {
    const tcp = createServer().listen(0, LOOPBACK);
    await once(tcp, 'listening');
    const { port } = tcp.address() as AddressInfo;
    const udp = createSocket('udp4').bind(port, LOOPBACK);
    const release = (): Promise<unknown> =>
      Promise.all([tcp, udp].map((socket) => once(socket.close(), 'close')));
    try {
      await once(udp, 'listening');
      return { port, release };
    } catch (error) {
      await release();
      if (tries === MOST_TRIES) throw error;
    }
  }
}

/** Loopback addresses that were free a moment ago. */
export async function freeAddresses(
  servers: number,
  brokers: number,
): Promise<{ servers: Address[]; brokers: Address[] }> {
  const held = await Promise.all(Array.from({ length: servers + brokers }, holdPort));
  await Promise.all(held.map(({ release }) => release()));
  const addresses = held.map(({ port }) => ({ host: LOOPBACK, port }));
  return { servers: addresses.slice(0, servers), brokers: addresses.slice(servers) };
}
