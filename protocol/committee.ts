import { bitmapBytes, hasBit, setBit } from './bytes.js';
import { array, bytes, fixed, type Infer, record, uint } from './codec.js';
import { type Crypto, MULTI_SIGNATURE_BYTES, type PublicKeys, SIGNATURE_BYTES } from './crypto.js';
import { invariant } from './errors.js';
import { findBad } from './find-bad.js';
import { LIMITS } from './limits.js';

/** Signers are a bitmap, so none can be listed twice. */
export const certificateShape = record({
  signers: bytes(bitmapBytes(LIMITS.servers)),
  signature: fixed(MULTI_SIGNATURE_BYTES),
});
export type Certificate = Infer<typeof certificateShape>;

/** Ed25519 signatures of one statement. Up to about two dozen cost less to check than one multi-signature. */
export const cosignaturesShape = array(
  record({ server: uint(LIMITS.servers - 1), signature: fixed(SIGNATURE_BYTES) }),
  LIMITS.servers,
);
export type Cosignatures = Infer<typeof cosignaturesShape>;

const REMEMBERED_CERTIFICATES = 1024;

const prefixes = new Map<string, Buffer>();

/** Every signed statement starts with its kind and its cluster, so none can pass for another. */
export function statement(kind: string, clusterId: Buffer, ...fields: readonly (number | Buffer)[]): Buffer {
  let prefix = prefixes.get(kind);
  if (!prefix) prefixes.set(kind, (prefix = Buffer.from(`chopchop/1/${kind}\0`, 'latin1')));
  let length = prefix.length + clusterId.length;
  for (const field of fields) length += typeof field === 'number' ? 6 : 4 + field.length;
  const out = Buffer.allocUnsafe(length);
  out.set(prefix);
  out.set(clusterId, prefix.length);
  let offset = prefix.length + clusterId.length;
  for (const field of fields) {
    if (typeof field === 'number') {
      offset = out.writeUIntLE(field, offset, 6);
    } else {
      offset = out.writeUInt32LE(field.length, offset);
      out.set(field, offset);
      offset += field.length;
    }
  }
  return out;
}

/** The span between two changes of a cluster. */
export interface Epoch {
  /** How many changes came before it. */
  readonly number: number;
  /** What its servers sign under, so that nothing they sign counts in another epoch. At first it is the cluster's id. */
  readonly id: Buffer;
  /** The last height and the last decision before it. */
  readonly height: number;
  readonly index: number;
}

export function firstEpoch(clusterId: Buffer): Epoch {
  return { number: 0, id: clusterId, height: 0, index: 0 };
}

/** The servers of a cluster in one epoch, their thresholds and their certificates. Each node has its own. */
export class Committee {
  readonly size: number;
  /** f: how many servers may be Byzantine. */
  readonly faults: number;
  /** Enough servers to include a correct one. */
  readonly plurality: number;
  /** Enough servers that any two such sets share a correct one, whatever n is. */
  readonly quorum: number;
  readonly indexes: readonly number[];
  private readonly multiKeys: readonly Buffer[];
  private readonly verified = new Set<string>();

  constructor(
    readonly clusterId: Buffer,
    readonly servers: readonly PublicKeys[],
    readonly crypto: Crypto,
    readonly epoch: Epoch = firstEpoch(clusterId),
  ) {
    this.size = servers.length;
    this.faults = Math.floor((this.size - 1) / 3);
    this.plurality = this.faults + 1;
    this.quorum = Math.ceil((this.size + this.faults + 1) / 2);
    this.indexes = servers.map((_, index) => index);
    this.multiKeys = [Buffer.concat(servers.map((server) => server.multiKey))];
  }

  isServer(peer: number): boolean {
    return peer >= 0 && peer < this.size;
  }

  /** Whether at least `threshold` servers multi-signed the statement. A success is remembered. */
  verify(certificate: Certificate, signed: Buffer, threshold: number): boolean {
    const expected = Buffer.alloc(bitmapBytes(this.size));
    const signers = this.indexes.filter((index) => hasBit(certificate.signers, index));
    for (const signer of signers) setBit(expected, signer);
    if (signers.length < threshold || !expected.equals(certificate.signers)) return false;

    return this.remembering([certificate.signers, certificate.signature, signed], () => {
      const key = this.crypto.sumKeys(this.multiKeys, Uint32Array.from(signers));
      return key !== undefined && this.crypto.multiVerify(key, signed, certificate.signature);
    });
  }

  isSignedBy(server: number, signed: Buffer, signature: Buffer): boolean {
    return this.isServer(server) && this.crypto.verify(this.servers[server].signingKey, signed, signature);
  }

  /** Whether exactly `count` distinct servers signed the statement. A success is remembered. */
  verifyCosignatures(cosignatures: Cosignatures, signed: Buffer, count: number): boolean {
    const servers = new Set(cosignatures.map(({ server }) => server));
    if (cosignatures.length !== count || servers.size !== count) return false;
    const parts = cosignatures.flatMap(({ server, signature }) => [Buffer.from(`${server}`), signature]);
    return this.remembering([...parts, signed], () =>
      cosignatures.every(({ server, signature }) => this.isSignedBy(server, signed, signature)),
    );
  }

  private remembering(parts: readonly Buffer[], check: () => boolean): boolean {
    const memo = parts.map((part) => `${part.length}:${part.toString('latin1')}`).join('');
    if (this.verified.has(memo)) return true;
    if (!check()) return false;
    if (this.verified.size >= REMEMBERED_CERTIFICATES) this.verified.clear();
    this.verified.add(memo);
    return true;
  }
}

/** Gathers shards of one statement into a certificate. It looks for false ones only if their sum fails. */
export class ShardCollector {
  private readonly shards = new Map<number, Buffer>();
  private readonly heard = new Set<number>();
  private readonly checked = new Set<number>();

  /** `onFalse` names each server whose shard turns out false. */
  constructor(
    private readonly committee: Committee,
    private readonly signed: Buffer,
    private readonly threshold: number,
    private readonly onFalse?: (server: number) => void,
  ) {}

  has(server: number): boolean {
    return this.heard.has(server);
  }

  /** Only a server's first shard counts. Returns a verified certificate once there are enough. */
  add(server: number, shard: Buffer): Certificate | undefined {
    invariant(this.committee.isServer(server), 'shards come from servers');
    if (this.heard.has(server)) return undefined;
    this.heard.add(server);
    this.shards.set(server, shard);
    if (this.shards.size < this.threshold) return undefined;
    const certificate = this.assemble([...this.shards.keys()]);
    if (certificate) return certificate;

    // Shards that are false alone and cancel out are as good as true ones, and no correct server's fails.
    const suspects = [...this.shards.keys()].filter((signer) => !this.checked.has(signer));
    const bad = findBad(suspects.length, (start, end) => !!this.assemble(suspects.slice(start, end)));
    for (const signer of suspects) this.checked.add(signer);
    for (const i of bad) {
      this.shards.delete(suspects[i]);
      this.onFalse?.(suspects[i]);
    }
    return this.shards.size < this.threshold ? undefined : this.assemble([...this.shards.keys()]);
  }

  private assemble(servers: readonly number[]): Certificate | undefined {
    const signature = this.committee.crypto.aggregate(servers.map((server) => this.shards.get(server)!));
    if (!signature) return undefined;
    const signers = Buffer.alloc(bitmapBytes(this.committee.size));
    for (const server of servers) setBit(signers, server);
    const certificate = { signers, signature };
    return this.committee.verify(certificate, this.signed, servers.length) ? certificate : undefined;
  }
}
