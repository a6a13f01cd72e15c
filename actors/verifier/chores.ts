/** The work of a server that grows with a batch or with the state, besides the checks. Each takes and gives flat data. */
import { type BatchLayout, layoutOf, unsealBatch } from '../../protocol/batch.js';
import { EMPTY, hash, hex } from '../../protocol/bytes.js';
import { type Outcome, outcomeStatement, v1OutcomeStatement } from '../../protocol/completion.js';
import type { Crypto, Signer } from '../../protocol/crypto.js';
import { type DeliveredBatch, deliveredBatch } from '../../protocol/delivered-batch.js';
import type { Entries } from '../../protocol/entry.js';
import { LIMITS } from '../../protocol/limits.js';
import { sift } from '../../protocol/sift.js';
import { fillSlots } from './key-slots.js';

/** A piece of a checkpoint. */
export interface Chunk {
  readonly bytes: Buffer;
  readonly digest: Buffer;
}

export interface Shards {
  readonly shard: Buffer;
  v1Shard?: Buffer;
}

/** Deriving keys costs more than signing. Several servers may share a thread. */
const signers = new WeakMap<Crypto, Map<string, Signer>>();

function signerOf(crypto: Crypto, seed: Buffer): Signer {
  const known = signers.get(crypto) ?? new Map<string, Signer>();
  if (known.size > LIMITS.servers) known.clear();
  const signer = known.get(hex(seed)) ?? crypto.signer(seed);
  signers.set(crypto, known.set(hex(seed), signer));
  return signer;
}

const chores = {
  /** A sealed batch's digest and, if it is a well-formed batch of messages, its layout. */
  open(bytes: Buffer): { digest: Buffer; layout: BatchLayout | undefined } {
    const sealed = unsealBatch(bytes);
    return { digest: hash(bytes), layout: sealed?.kind === 'messages' ? layoutOf(sealed.body) : undefined };
  },

  sift,

  /** What the application is given of a batch with skipped entries or bursts. */
  unpack(input: {
    entries: Entries;
    skipped: Buffer;
  }): Pick<DeliveredBatch, 'clients' | 'offsets' | 'bytes'> {
    const { clients, offsets, bytes } = deliveredBatch(0, input.entries, input.skipped);
    return { clients, offsets, bytes };
  },

  /** Step 16 for a batch of messages. Undefined if the outcome cannot be one. */
  certify(
    input: Outcome & { seed: Buffer; epochId: Buffer; root: Buffer; wantsV1Shard: boolean },
    crypto: Crypto,
  ): Shards | undefined {
    const { seed, epochId, root, wantsV1Shard } = input;
    const signed = outcomeStatement(epochId, { kind: 'messages', root, body: () => EMPTY }, input);
    if (!signed) return undefined;
    const { multiSign } = signerOf(crypto, seed);
    const v1Shard = wantsV1Shard ? multiSign(v1OutcomeStatement(epochId, root, input)) : undefined;
    return { shard: multiSign(signed), v1Shard };
  },

  digest: (bytes: Buffer): Buffer => hash(bytes),

  /** A copy of the parts, one after the other. */
  chunk(parts: readonly Buffer[]): Chunk {
    const bytes = Buffer.concat(parts);
    return { bytes, digest: hash(bytes) };
  },

  /** Copies a chunk back into the parts that it was made of, which must be shared memory. */
  place({ bytes, parts }: { bytes: Buffer; parts: readonly Buffer[] }): void {
    parts.reduce((start, part) => start + bytes.copy(part, 0, start), 0);
  },

  fillSlots,
};

export type ChoreName = keyof typeof chores;
export type ChoreInput<N extends ChoreName> = Parameters<(typeof chores)[N]>[0];
export type ChoreOutput<N extends ChoreName> = ReturnType<(typeof chores)[N]>;

export function runChore<N extends ChoreName>(crypto: Crypto, name: N, input: ChoreInput<N>): ChoreOutput<N> {
  return (chores[name] as (input: ChoreInput<N>, crypto: Crypto) => ChoreOutput<N>)(input, crypto);
}
