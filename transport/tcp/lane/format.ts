/**
 * A lane is a second TCP connection from a member to a server, which carries a link's long frames one way. It begins
 * with the magic and its id, which the server answers with one byte. Each record is then a header, a frame under
 * AES-256-GCM, and the tag. Id and keys come from the link's TLS session, so a lane is as authentic as its link.
 */
import { createCipheriv, createDecipheriv } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { hash } from '../../../protocol/bytes.js';
import type { Peer } from '../../ports.js';

/** Shorter frames stay on the link, where they need no change of threads. */
export const LEAST_LANE_FRAME_BYTES = 128 * 1024;
/** No TLS record starts like this. */
export const LANE_MAGIC = Buffer.from('lane1');
export const LANE_TAKEN = Buffer.of(1);
const ID_BYTES = 16;
/** The frame's length, which is 0 for a heartbeat, and how many frames the link itself had carried before it. */
export const HEADER_BYTES = 4 + 6;
export const TAG_BYTES = 16;
/** At most 64 GiB under one key. */
const RECORDS_PER_KEY = 4096;

export interface LaneSecrets {
  readonly opening: Buffer;
  readonly secret: Buffer;
}

/** Both ends get the same. They may serve one connection only, or nonces would repeat. */
export function laneSecrets(socket: TLSSocket, sender: Peer): LaneSecrets {
  const material = socket.exportKeyingMaterial(
    ID_BYTES + 32,
    'EXPERIMENTAL chopchop lane',
    Buffer.from(`${sender}`),
  );
  return {
    opening: Buffer.concat([LANE_MAGIC, material.subarray(0, ID_BYTES)]),
    secret: material.subarray(ID_BYTES),
  };
}

/** Seals a lane's records in order, or opens them. */
export class LaneCipher {
  private records = 0;

  constructor(private readonly secret: Buffer) {}

  seal(frame: Buffer, afterFrames: number): Buffer[] {
    const header = Buffer.alloc(HEADER_BYTES);
    header.writeUIntLE(afterFrames, header.writeUInt32LE(frame.length), 6);
    const cipher = createCipheriv('aes-256-gcm', ...this.nextKeyAndNonce()).setAAD(header);
    return [header, cipher.update(frame), cipher.final(), cipher.getAuthTag()];
  }

  /** Undefined if the record is not the sender's next. */
  open(record: Buffer): { frame: Buffer; afterFrames: number } | undefined {
    const decipher = createDecipheriv('aes-256-gcm', ...this.nextKeyAndNonce());
    decipher.setAAD(record.subarray(0, HEADER_BYTES)).setAuthTag(record.subarray(-TAG_BYTES));
    const frame = decipher.update(record.subarray(HEADER_BYTES, -TAG_BYTES));
    try {
      decipher.final();
    } catch {
      return undefined;
    }
    return { frame, afterFrames: record.readUIntLE(4, 6) };
  }

  private nextKeyAndNonce(): [Buffer, Buffer] {
    const nonce = Buffer.alloc(12);
    nonce.writeUIntLE(this.records, 0, 6);
    return [hash(this.secret, Buffer.from(`${Math.floor(this.records++ / RECORDS_PER_KEY)}`)), nonce];
  }
}
