import type { Clients } from '../actors/server/support/application.js';
import { asBuffer } from '../protocol/bytes.js';
import type { DeliveredBatch } from '../protocol/delivered-batch.js';
import { ChopChopError } from '../protocol/errors.js';

/** Every operation is two little-endian 32-bit words. A message of another size is refused. */
export const OPERATION_BYTES = 8;
export const MAX_WORD = 2 ** 32 - 1;
const SNAPSHOT_VERSION = 1;

export function checked(name: string, value: number, most: number): number {
  if (Number.isInteger(value) && value >= 0 && value <= most) return value;
  throw new ChopChopError('BAD_INPUT', `The ${name} must be a whole number from 0 to ${most}.`);
}

export function parameter(parameters: Readonly<Record<string, string>>, name: string, most: number): number {
  return checked(name, /^\d+$/.test(parameters[name] ?? '') ? Number(parameters[name]) : NaN, most);
}

export function encodeOperation(first: number, second: number): Uint8Array {
  return new Uint8Array(Uint32Array.of(first, second).buffer);
}

export function viewOf({ bytes }: DeliveredBatch): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** The version, a number of the application's choice, then its tables. */
export function packSnapshot(count: number, ...tables: ArrayBufferView[]): Uint8Array {
  return Buffer.concat([Uint32Array.of(SNAPSHOT_VERSION, count), ...tables].map(asBuffer));
}

export function unpackSnapshot(snapshot: Uint8Array): { count: number; tables: Buffer } {
  const bytes = asBuffer(snapshot);
  if (bytes.readUInt32LE() !== SNAPSHOT_VERSION) {
    throw new ChopChopError(
      'STORAGE',
      "The application's snapshot is from a newer release. Upgrade chopchop.",
    );
  }
  return { count: bytes.readUInt32LE(4), tables: bytes.subarray(8) };
}

/** Whether nobody has an id. A program may call `query` itself, and then that is unknown. */
export function isUnassigned(id: number, clients: Clients | undefined): boolean {
  return clients !== undefined && id >= clients.clientCount;
}
