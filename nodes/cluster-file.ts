import { existsSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { HASH_BYTES, hex } from '../protocol/bytes.js';
import { MAX_UINT } from '../protocol/codec.js';
import {
  type Crypto,
  MULTI_KEY_BYTES,
  MULTI_SIGNATURE_BYTES,
  SHARE_BYTES,
  SIGNING_KEY_BYTES,
} from '../protocol/crypto.js';
import { LIMITS } from '../protocol/limits.js';
import {
  type Address,
  type BrokerMember,
  DEFAULT_CHECKPOINT_BYTES,
  type Handover,
  lineageOf,
  type Membership,
  type ServerMember,
  type Terms,
} from '../protocol/membership.js';
import { formatAddress } from '../transport/addresses.js';
import { checkMembership } from './membership-check.js';
import { badInput, parseJson, readJsonFile } from './text.js';

export const CLUSTER_FILE = 'cluster.json';
export const FEWEST_SERVERS = 4;

function versionsUpTo(latest: number): z.ZodType<number> {
  return z.literal(
    Array.from({ length: latest }, (_, i) => i + 1),
    {
      error: ({ input }) =>
        typeof input === 'number' && input > latest
          ? `format ${input} is newer than this release; upgrade chopchop`
          : 'expected 1',
    },
  );
}

export const versionShape = versionsUpTo(1);

export function hexShape(bytes: number): z.ZodType<Buffer, string> {
  const digits = z
    .string()
    .regex(new RegExp(`^[0-9a-fA-F]{${2 * bytes}}$`), `expected ${2 * bytes} hex digits`);
  return digits.transform((text) => Buffer.from(text, 'hex'));
}

/** Perhaps with a zone, as in fe80::1%eth0. */
function isIPv6(text: string): boolean {
  return /^[\da-f:.]+(%[\da-z.:-]+)?$/i.test(text) && URL.canParse(`http://[${text.split('%')[0]}]`);
}

function parseAddress(text: string): Address | undefined {
  const match = /^(?:\[([^\]]+)\]|([\w.-]{1,253})):(\d{1,5})$/.exec(text);
  if (!match || (match[1] && !isIPv6(match[1]))) return undefined;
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

const nameShape = z.string().min(1);
const serversShape = z
  .array(serverShape)
  .min(FEWEST_SERVERS, `too few servers; it takes ${FEWEST_SERVERS} to outlast one faulty server`)
  .max(LIMITS.servers);
export const termsJsonShape = z.strictObject({ ordering: nameShape, app: nameShape, servers: serversShape });

const countShape = z.int().min(0).max(MAX_UINT);
const handoverJsonShape = z
  .strictObject({
    next: termsJsonShape,
    height: countShape,
    index: countShape,
    checkpoint: hexShape(HASH_BYTES),
    signers: z.string().regex(/^([0-9a-fA-F]{2}){1,32}$/, 'expected hex digits'),
    signature: hexShape(MULTI_SIGNATURE_BYTES),
  })
  .transform(({ signers, signature, ...rest }) => ({
    ...rest,
    certificate: { signers: Buffer.from(signers, 'hex'), signature },
  }));

/** Version 2 has the lineage, and is written only once the cluster has changed. */
export const clusterShape = z
  .strictObject({
    version: versionsUpTo(2),
    ordering: nameShape,
    app: nameShape.default('log'),
    appSettings: z.record(z.string(), z.unknown()).default({}),
    checkpointBytes: z
      .int()
      .min(1)
      .max(2 ** 40)
      .default(DEFAULT_CHECKPOINT_BYTES),
    servers: serversShape,
    brokers: z.array(brokerShape).max(LIMITS.servers),
    lineage: z
      .strictObject({
        founding: termsJsonShape,
        handovers: z.array(handoverJsonShape).min(1).max(LIMITS.changes),
      })
      .optional(),
  })
  .refine(({ version, lineage }) => version === 1 || lineage, {
    path: ['version'],
    error:
      'format 2 is newer than what this file holds, for it has no lineage; get the file again, or upgrade chopchop',
  })
  .refine(({ version, lineage }) => version === 2 || !lineage, {
    path: ['version'],
    error: 'a lineage takes format 2',
  });

export function parseClusterFile(text: string, source: string, crypto?: Crypto): Membership {
  return checkMembership(parseJson(text, clusterShape, source), source, crypto);
}

export function clusterFileAt(fileOrFolder: string): string {
  return existsSync(join(fileOrFolder, CLUSTER_FILE)) ? join(fileOrFolder, CLUSTER_FILE) : fileOrFolder;
}

/** Reads and checks a `cluster.json`, given its path or that of its folder. */
export async function readClusterFile(file: string): Promise<Membership> {
  const path = clusterFileAt(file);
  return checkMembership(await readJsonFile(path, clusterShape), path);
}

export function memberJson(member: ServerMember | BrokerMember): object {
  const multi =
    'multiKey' in member ? { multiKey: hex(member.multiKey), possession: hex(member.possession) } : {};
  return { address: formatAddress(member.address), signingKey: hex(member.signingKey), ...multi };
}

export function toJsonText(value: object): string {
  return `${JSON.stringify({ version: 1, ...value }, null, 2)}\n`;
}

export function termsJson({ ordering, app, servers }: Terms): object {
  return { ordering, app, servers: servers.map(memberJson) };
}

function handoverJson({ next, height, index, checkpoint, certificate }: Handover): object {
  const [signers, signature] = [hex(certificate.signers), hex(certificate.signature)];
  return { next: termsJson(next), height, index, checkpoint: hex(checkpoint), signers, signature };
}

export function clusterJson(membership: Membership): object {
  const { ordering, app, appSettings, checkpointBytes, servers, brokers } = membership;
  const { founding, handovers } = lineageOf(membership);
  const members = { servers: servers.map(memberJson), brokers: brokers.map(memberJson) };
  const json = { version: 1, ordering, app, appSettings, checkpointBytes, ...members };
  if (handovers.length === 0) return json;
  return {
    ...json,
    version: 2,
    lineage: { founding: termsJson(founding), handovers: handovers.map(handoverJson) },
  };
}

/** The text of the `cluster.json` that `readClusterFile` reads this membership from. */
export function clusterFileText(membership: Membership): string {
  return toJsonText(clusterJson(membership));
}
