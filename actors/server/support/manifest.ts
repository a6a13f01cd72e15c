/** A checkpoint is a manifest and the chunks that it names by hash. Both are the same on every server. */
import { BATCH_LIFETIME } from '../../../protocol/batch.js';
import { HASH_BYTES } from '../../../protocol/bytes.js';
import { termsShape } from '../../../protocol/change.js';
import type { Terms } from '../../../protocol/membership.js';
import {
  array,
  nullable,
  bytes,
  codec,
  type Codec,
  fixed,
  type Infer,
  record,
  uint,
} from '../../../protocol/codec.js';
import { LIMITS } from '../../../protocol/limits.js';

export const CHUNK_ROWS = 8192;
export const CHUNK_BYTES = 2 ** 20;
export const MAX_CHUNKS = 200_000;

const hashShape = fixed(HASH_BYTES);
const chunksShape = array(hashShape, MAX_CHUNKS);

const manifestFields = {
  index: uint(),
  position: uint(),
  height: uint(),
  digest: hashShape,
  clients: uint(LIMITS.clients),
  recent: array(record({ digest: hashShape, position: uint(), expiry: uint() }), 2 * BATCH_LIFETIME),
  ordering: bytes(4 * CHUNK_BYTES),
  directory: chunksShape,
  deduplication: chunksShape,
  application: chunksShape,
};
const resultsShape = record({ digest: hashShape, words: chunksShape, long: chunksShape });
const v1Format = codec(record({ version: uint(1), ...manifestFields }));
const v2Format = codec(record({ version: uint(2), ...manifestFields, results: resultsShape }));
const v3Format = codec(
  record({ version: uint(3), ...manifestFields, results: nullable(resultsShape), closing: termsShape }),
);

export type Manifest = Infer<typeof v1Format> & {
  results?: Infer<typeof resultsShape>;
  /** The terms that follow, if this checkpoint ends its epoch. */
  closing?: Terms;
};

/** Each takes the earliest version that holds it, so that servers upgraded at any height get the same bytes. */
export const manifestFormat: Codec<Manifest> = {
  encode({ results, closing, ...rest }) {
    if (closing) return v3Format.encode({ ...rest, results: results ?? null, closing });
    return results ? v2Format.encode({ ...rest, results }) : v1Format.encode(rest);
  },
  decode(bytes) {
    const last = v3Format.decode(bytes);
    if (last?.version === 3) return { ...last, results: last.results ?? undefined };
    return v1Format.decode(bytes) ?? v2Format.decode(bytes);
  },
};

export interface CheckpointId {
  readonly index: number;
  /** The hash of the manifest. */
  readonly digest: Buffer;
}

export const checkpointIdShape = record({ index: uint(), digest: hashShape });

export function chunksOf(manifest: Manifest): Buffer[] {
  const { directory, deduplication, application, results } = manifest;
  return [directory, deduplication, application, results?.words ?? [], results?.long ?? []].flat();
}
