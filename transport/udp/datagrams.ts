import { EMPTY } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { isKnownVersion, PROTOCOL_VERSION } from '../peers.js';

/** Crosses any IPv6 path whole. */
export const DATAGRAM_BYTES = 1232;
export const TAG_AT = 12;
export const COOKIE_BYTES = 16;
const ACK_BYTES = 36;
const DATA_HEADER_BYTES = 42;
export const FRAGMENT_BYTES = DATAGRAM_BYTES - DATA_HEADER_BYTES;

const [HELLO, COOKIE, WELCOME, REFUSAL, RESET, ACK, DATA] = [0xc1, 0xc2, 0xc3, 0xc4, 0xc5, 0xc6, 0xc7];
const [HELLO_BYTES, WELCOME_BYTES, BARE_BYTES] = [92, 64, 12];
const [URGENT, PATIENT] = [1, 2];
const CAUSES = ['version', 'cluster', 'full', 'taken'] as const;

/** Every datagram holds two random numbers, which nobody off the path can guess. */
export interface Ids {
  readonly clientId: number;
  readonly brokerId: number;
}

/** Until the broker has chosen its id, a second random number of the client's stands in its place. */
export interface Attempt {
  readonly clientId: number;
  readonly nonce: number;
}

export interface Hello extends Attempt {
  readonly version: number;
  readonly clusterId: Buffer;
  readonly clientKey: Buffer;
  readonly cookie: Buffer;
}

export interface Welcome extends Attempt {
  readonly brokerId: number;
  readonly serial: number;
  readonly brokerKey: Buffer;
}

/** An acknowledgement, and with it a fragment unless `count` is 0. */
export interface Segment extends Ids {
  /** The sender wants the acknowledgement at once. */
  readonly urgent: boolean;
  /** The sender can wait long for it. */
  readonly patient: boolean;
  /** Counts the sender's datagrams from 1; a retransmission gets a new one. */
  readonly packet: number;
  /** The highest packet that the sender has seen, and how long ago that was. */
  readonly echo: number;
  readonly heldMs: number;
  /** The sender has every fragment below `ackBase`, and `ackBase + i` for each bit i. */
  readonly ackBase: number;
  readonly ackBits: number;
  readonly sequence: number;
  readonly index: number;
  readonly count: number;
  readonly payload: Buffer;
}

export type RefusalCause = (typeof CAUSES)[number];

export type Datagram =
  | ({ readonly type: 'hello' } & Hello)
  | ({ readonly type: 'cookie'; readonly cookie: Buffer } & Attempt)
  | ({ readonly type: 'welcome' } & Welcome)
  | ({ readonly type: 'refusal'; readonly version: number; readonly cause: RefusalCause } & Attempt)
  | ({ readonly type: 'reset' } & Ids)
  | ({ readonly type: 'segment' } & Segment);

function start(length: number, type: number, flag: number, clientId: number, secondId: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  bytes[0] = type;
  bytes[1] = flag;
  bytes[2] = bytes[3] = 0;
  bytes.writeInt32LE(clientId, 4);
  bytes.writeInt32LE(secondId, 8);
  return bytes;
}

export function encodeHello(hello: Hello): Buffer {
  const head = start(BARE_BYTES, HELLO, hello.version, hello.clientId, hello.nonce);
  return Buffer.concat([head, hello.clusterId, hello.clientKey, hello.cookie]);
}

export function encodeCookie({ clientId, nonce }: Attempt, cookie: Buffer): Buffer {
  return Buffer.concat([start(BARE_BYTES, COOKIE, 0, clientId, nonce), cookie]);
}

/** To be sealed. */
export function encodeWelcome(welcome: Welcome): Buffer {
  const bytes = start(WELCOME_BYTES, WELCOME, 0, welcome.clientId, welcome.nonce);
  bytes.fill(0, TAG_AT);
  bytes.writeInt32LE(welcome.brokerId, 20);
  bytes.writeUIntLE(welcome.serial, 24, 6);
  bytes.set(welcome.brokerKey, 32);
  return bytes;
}

export function encodeRefusal({ clientId, nonce }: Attempt, cause: RefusalCause): Buffer {
  const bytes = start(BARE_BYTES, REFUSAL, PROTOCOL_VERSION, clientId, nonce);
  bytes[2] = CAUSES.indexOf(cause);
  return bytes;
}

export function encodeReset({ clientId, brokerId }: Ids): Buffer {
  return start(BARE_BYTES, RESET, 0, clientId, brokerId);
}

/** To be sealed. */
export function encodeSegment(segment: Segment): Buffer {
  const { count, payload } = segment;
  const length = count === 0 ? ACK_BYTES : DATA_HEADER_BYTES + payload.length;
  const flag = (segment.urgent ? URGENT : 0) | (segment.patient ? PATIENT : 0);
  const bytes = start(length, count === 0 ? ACK : DATA, flag, segment.clientId, segment.brokerId);
  bytes.writeUInt16LE(segment.heldMs, 2);
  bytes.writeUInt32LE(segment.packet, 20);
  bytes.writeUInt32LE(segment.echo, 24);
  bytes.writeUInt32LE(segment.ackBase, 28);
  bytes.writeInt32LE(segment.ackBits, 32);
  if (count === 0) return bytes;
  bytes.writeUInt32LE(segment.sequence, ACK_BYTES);
  bytes[40] = segment.index;
  bytes[41] = count;
  bytes.set(payload, DATA_HEADER_BYTES);
  return bytes;
}

/** All fragments but the last are full, so a message has one way to be cut and a bounded size. */
function isFragment(bytes: Buffer): boolean {
  const payloadBytes = bytes.length - DATA_HEADER_BYTES;
  if (payloadBytes < 0 || payloadBytes > FRAGMENT_BYTES) return false;
  const index = bytes[40];
  const last = bytes[41] - 1;
  if (index > last || index > bytes.readUInt32LE(ACK_BYTES)) return false;
  if (index < last)
    return payloadBytes === FRAGMENT_BYTES && last * FRAGMENT_BYTES < LIMITS.clientMessageBytes;
  return last * FRAGMENT_BYTES + payloadBytes <= LIMITS.clientMessageBytes;
}

function decodeSegment(bytes: Buffer, clientId: number, brokerId: number): Datagram | undefined {
  const hasData = bytes[0] === DATA;
  if (hasData ? !isFragment(bytes) : bytes.length !== ACK_BYTES) return undefined;
  return {
    type: 'segment',
    clientId,
    brokerId,
    urgent: (bytes[1] & URGENT) !== 0,
    patient: (bytes[1] & PATIENT) !== 0,
    heldMs: bytes.readUInt16LE(2),
    packet: bytes.readUInt32LE(20),
    echo: bytes.readUInt32LE(24),
    ackBase: bytes.readUInt32LE(28),
    ackBits: bytes.readInt32LE(32),
    sequence: hasData ? bytes.readUInt32LE(ACK_BYTES) : 0,
    index: hasData ? bytes[40] : 0,
    count: hasData ? bytes[41] : 0,
    payload: hasData ? bytes.subarray(DATA_HEADER_BYTES) : EMPTY,
  };
}

/** Checks the shape, not the tag. Never throws. */
export function decodeDatagram(bytes: Buffer): Datagram | undefined {
  if (bytes.length < BARE_BYTES) return undefined;
  const clientId = bytes.readInt32LE(4);
  const nonce = bytes.readInt32LE(8);
  const version = bytes[1];
  switch (bytes[0]) {
    case DATA:
    case ACK:
      return decodeSegment(bytes, clientId, nonce);
    case HELLO: {
      // Other versions keep the first twelve bytes, and may change the rest.
      if (isKnownVersion(version) && bytes.length !== HELLO_BYTES) return undefined;
      const [clusterId, clientKey, cookie] = [
        bytes.subarray(12, 44),
        bytes.subarray(44, 76),
        bytes.subarray(76),
      ];
      return { type: 'hello', clientId, nonce, version, clusterId, clientKey, cookie };
    }
    case COOKIE:
      if (bytes.length !== BARE_BYTES + COOKIE_BYTES) return undefined;
      return { type: 'cookie', clientId, nonce, cookie: bytes.subarray(BARE_BYTES) };
    case WELCOME: {
      if (bytes.length !== WELCOME_BYTES) return undefined;
      const [brokerId, serial] = [bytes.readInt32LE(20), bytes.readUIntLE(24, 6)];
      return { type: 'welcome', clientId, nonce, brokerId, serial, brokerKey: bytes.subarray(32) };
    }
    case REFUSAL:
      if (bytes.length !== BARE_BYTES || bytes[2] >= CAUSES.length) return undefined;
      return { type: 'refusal', clientId, nonce, version, cause: CAUSES[bytes[2]] };
    case RESET:
      return bytes.length === BARE_BYTES ? { type: 'reset', clientId, brokerId: nonce } : undefined;
    default:
      return undefined;
  }
}
