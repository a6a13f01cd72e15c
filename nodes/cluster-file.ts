import { existsSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { z } from 'zod';
import { hex } from '../protocol/bytes.js';
import {
  type Crypto,
  MULTI_KEY_BYTES,
  realCrypto,
  SHARE_BYTES,
  SIGNING_KEY_BYTES,
} from '../protocol/crypto.js';
import { LIMITS } from '../protocol/limits.js';
import {
  type Address,
  type BrokerMember,
  DEFAULT_CHECKPOINT_BYTES,
  type Membership,
  type ServerMember,
  serverPossessionStatement,
} from '../protocol/membership.js';
import { formatAddress } from '../transport/addresses.js';
import { badInput, parseJson, readJsonFile } from './text.js';

export const CLUSTER_FILE = 'cluster.json';
export const FEWEST_SERVERS = 4;

export const versionShape = z.literal(1, {
  error: ({ input }) =>
    typeof input === 'number' && input > 1
      ? `format ${input} is newer than this release; upgrade chopchop`
      : 'expected 1',
});

export function hexShape(bytes: number): z.ZodType<Buffer, string> {
  const digits = z
    .string()
    .regex(new RegExp(`^[0-9a-fA-F]{${2 * bytes}}$`), `expected ${2 * bytes} hex digits`);
  return digits.transform((text) => Buffer.from(text, 'hex'));
}

function parseAddress(text: string): Address | undefined {
  const match = /^(?:\[([^\]]+)\]|([\w.-]{1,253})):(\d{1,5})$/.exec(text);
  if (!match || (match[1] && isIP(match[1]) !== 6)) return undefined;
  const port = Number(match[3]);
  return port >= 1 && port <= 65_535 ? { host: match[1] ?? match[2], port } : undefined;
}

export function addressArgument(text: string): Address {
  const address = parseAddress(text);
  if (!address) throw badInput(`"${text}" is not an address. Write it as HOST:PORT.`);
  return address;
}

export const addressShape = z
  .string()
  .refine(parseAddress, 'expected HOST:PORT')
  .transform((text) => parseAddress(text)!);

export const brokerShape = z.strictObject({ address: addressShape, signingKey: hexShape(SIGNING_KEY_BYTES) });
export const serverShape = brokerShape.extend({
  multiKey: hexShape(MULTI_KEY_BYTES),
  possession: hexShape(SHARE_BYTES),
});

const clusterShape = z.strictObject({
  version: versionShape,
  ordering: z.string().min(1),
  app: z.string().min(1).default('log'),
  appSettings: z.record(z.string(), z.unknown()).default({}),
  checkpointBytes: z
    .int()
    .min(1)
    .max(2 ** 40)
    .default(DEFAULT_CHECKPOINT_BYTES),
  servers: z
    .array(serverShape)
    .min(FEWEST_SERVERS, `too few servers; it takes ${FEWEST_SERVERS} to outlast one faulty server`)
    .max(LIMITS.servers),
  brokers: z.array(brokerShape).max(LIMITS.servers),
});

function checkMembers(membership: Membership, source: string, crypto: Crypto = realCrypto): Membership {
  const owners = new Map<string, string>();
  const claim = (name: string, what: string, value: string): void => {
    const other = owners.get(value);
    if (other) throw badInput(`${source}: ${name} has the same ${what} as ${other}. List each member once.`);
    owners.set(value, name);
  };
  for (const [role, members] of [
    ['server', membership.servers] as const,
    ['broker', membership.brokers] as const,
  ]) {
    members.forEach((member, index) => {
      claim(`${role} ${index}`, 'key', hex(member.signingKey));
      claim(`${role} ${index}`, 'address', `${role} ${formatAddress(member.address).toLowerCase()}`);
      if ('multiKey' in member) claim(`${role} ${index}`, 'key', hex(member.multiKey as Buffer));
    });
  }
  const proofs = membership.servers.map((server) => ({
    multiKey: server.multiKey,
    statement: serverPossessionStatement(server),
    proof: server.possession,
  }));
  if (crypto.verifyPossessions(proofs)) return membership;
  const index = proofs.findIndex((proof) => !crypto.verifyPossessions([proof]));
  throw badInput(
    `${source}: the keys of server ${index} do not match their proof of possession. Get them from its operator again.`,
  );
}

export function parseClusterFile(text: string, source: string, crypto?: Crypto): Membership {
  return checkMembers(parseJson(text, clusterShape, source), source, crypto);
}

/** Reads and checks a `cluster.json`, given its path or that of its folder. */
export async function readClusterFile(file: string): Promise<Membership> {
  const path = existsSync(join(file, CLUSTER_FILE)) ? join(file, CLUSTER_FILE) : file;
  return checkMembers(await readJsonFile(path, clusterShape), path);
}

export function memberJson(member: ServerMember | BrokerMember): object {
  const multi =
    'multiKey' in member ? { multiKey: hex(member.multiKey), possession: hex(member.possession) } : {};
  return { address: formatAddress(member.address), signingKey: hex(member.signingKey), ...multi };
}

export function toJsonText(value: object): string {
  return `${JSON.stringify({ version: 1, ...value }, null, 2)}\n`;
}

export function clusterFileText({
  ordering,
  app,
  appSettings,
  checkpointBytes,
  servers,
  brokers,
}: Membership): string {
  const members = { servers: servers.map(memberJson), brokers: brokers.map(memberJson) };
  return toJsonText({ ordering, app, appSettings, checkpointBytes, ...members });
}
