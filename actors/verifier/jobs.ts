/** The heavy work, as functions of flat data that can cross to a worker thread. */
import {
  decodeBatch,
  multiSigners,
  stragglerCount,
  stragglerIndex,
  stragglerSequence,
  stragglerSignature,
  unsealBatch,
} from '../../protocol/batch.js';
import { type Crypto, SHARE_BYTES, SIGNATURE_BYTES, SIGNING_KEY_BYTES } from '../../protocol/crypto.js';
import { type Entries, entryAt } from '../../protocol/entry.js';
import { findBad } from '../../protocol/find-bad.js';
import { rootOf } from '../../protocol/leaves.js';
import { LIMITS } from '../../protocol/limits.js';
import { treeDepth } from '../../protocol/merkle.js';
import { rowsOf } from '../../protocol/pages.js';
import { areValidSignUps, type SignUp, signUpsFormat } from '../../protocol/sign-up.js';
import { reductionStatement, submissionStatement } from '../../protocol/statements.js';
import { type ChoreInput, type ChoreName, runChore } from './chores.js';

export interface Signed {
  readonly signingKey: Buffer;
  readonly signature: Buffer;
  readonly statement: Buffer;
}

export interface SignatureSet {
  /** Key, signature and statement of each, back to back. */
  readonly packed: Buffer;
  readonly ends: Uint32Array;
}

export function packSignatures(items: readonly Signed[]): SignatureSet {
  const ends = new Uint32Array(items.length);
  let length = 0;
  items.forEach(
    (item, i) => (ends[i] = length += SIGNING_KEY_BYTES + SIGNATURE_BYTES + item.statement.length),
  );
  const packed = Buffer.allocUnsafeSlow(length);
  items.forEach(({ signingKey, signature, statement }, i) => {
    const start = i === 0 ? 0 : ends[i - 1];
    packed.set(signingKey, start);
    packed.set(signature, start + SIGNING_KEY_BYTES);
    packed.set(statement, start + SIGNING_KEY_BYTES + SIGNATURE_BYTES);
  });
  return { packed, ends };
}

/** A job this size takes a few milliseconds, and gains nearly all that checking proofs together can. */
export const SIGN_UPS_PER_JOB = 16;

/** A pairing costs about as much as this many stragglers do, so a longer search would cost more than it saves. */
const ENTRIES_PER_CHECK = 24;

/** Some of a batch's stragglers, and the part of the batch that they lie in. */
export interface StragglerSlice {
  readonly clusterId: Buffer;
  readonly signingKeys: readonly Buffer[];
  readonly stragglers: Buffer;
  /** The place of the first of `entries` in the batch. */
  readonly firstIndex: number;
  /** The offsets are still the batch's, though `payloads` begins at the first of them. */
  readonly entries: Entries;
}

export type BatchVerdict =
  | { readonly verdict: 'invalid' }
  | { readonly verdict: 'unknown-client' }
  /** Well formed, and all but the stragglers' signatures hold. */
  | { readonly verdict: 'sound'; readonly root: Buffer; readonly stragglers: number };

export const jobs = {
  /** The positions of the bad Ed25519 signatures. */
  signatures(crypto: Crypto, { packed, ends }: SignatureSet): { bad: number[] } {
    const bad: number[] = [];
    ends.forEach((end, i) => {
      const key = i === 0 ? 0 : ends[i - 1];
      const [signature, signed] = [key + SIGNING_KEY_BYTES, key + SIGNING_KEY_BYTES + SIGNATURE_BYTES];
      const holds = crypto.verify(
        packed.subarray(key, signature),
        packed.subarray(signed, end),
        packed.subarray(signature, signed),
      );
      if (!holds) bad.push(i);
    });
    return { bad };
  },

  /** Step 7: the sum of the good shares, checked exactly as a server will, and the positions of the rest. */
  reduction(
    crypto: Crypto,
    { statement, multiKeys, shares }: { statement: Buffer; multiKeys: Buffer; shares: Buffer },
  ): { multiSignature: Buffer | null; bad: number[] } {
    const all = Uint32Array.from({ length: shares.length / SHARE_BYTES }, (_, i) => i);
    const sumOf = (signers: Uint32Array): Buffer | null => {
      const sum = crypto.aggregate(
        Array.from(signers, (i) => shares.subarray(i * SHARE_BYTES, (i + 1) * SHARE_BYTES)),
      );
      const key = sum && crypto.sumKeys([multiKeys], signers);
      return sum && key && crypto.multiVerify(key, statement, sum) ? sum : null;
    };
    const whole = sumOf(all);
    if (whole) return { multiSignature: whole, bad: [] };

    // There are always enough checks to find two false shares exactly.
    const checks = 4 * treeDepth(all.length) + Math.floor(all.length / ENTRIES_PER_CHECK);
    const areGood = (start: number, end: number): boolean => sumOf(all.subarray(start, end)) !== null;
    const bad = new Set(findBad(all.length, areGood, Math.min(checks, LIMITS.treeSearchChecks)));
    const good = all.filter((i) => !bad.has(i));
    const ofGood = sumOf(good);
    if (ofGood) return { multiSignature: ofGood, bad: [...bad] };
    // Every share left is good, but the keys sum to infinity. Without one of them they cannot.
    const ofRest = sumOf(good.subarray(1));
    return { multiSignature: ofRest, bad: ofRest ? [...bad, good[0]] : [...all] };
  },

  /** The positions of the bad sign-ups in the body of a batch. */
  signUps(crypto: Crypto, { clusterId, body }: { clusterId: Buffer; body: Buffer }): { bad: number[] } {
    const signUps = signUpsFormat.decode(body)!;
    const areGood = (some: SignUp[]): boolean => areValidSignUps(crypto, clusterId, some);
    const bad: number[] = [];
    for (let first = 0; first < signUps.length; first += SIGN_UPS_PER_JOB) {
      const slice = signUps.slice(first, first + SIGN_UPS_PER_JOB);
      // Among forgeries, a joint check would only add to the single ones.
      const isAmongForgeries = bad.at(-1) === first - 1;
      if (slice.length > 1 && !isAmongForgeries && areGood(slice)) continue;
      slice.forEach((signUp, i) => areGood([signUp]) || bad.push(first + i));
    }
    return { bad };
  },

  /** Step 10 for a batch of messages, but for the stragglers, which the caller checks in slices. */
  batch(
    crypto: Crypto,
    input: { clusterId: Buffer; bytes: Buffer; clients: number; multiKeys: readonly Uint8Array[] },
  ): BatchVerdict {
    const { clusterId, clients, multiKeys } = input;
    const sealed = unsealBatch(input.bytes);
    const batch = sealed?.kind === 'messages' && decodeBatch(sealed.body);
    if (!batch) return { verdict: 'invalid' };
    const { entries, multiSignature, sequence } = batch;
    if (entries.ids[entries.ids.length - 1] >= clients) return { verdict: 'unknown-client' };

    const root = rootOf(entries);
    if (multiSignature) {
      const key = crypto.sumKeys(multiKeys, multiSigners(batch));
      const signed = reductionStatement(clusterId, root, sequence);
      if (!key || !crypto.multiVerify(key, signed, multiSignature)) return { verdict: 'invalid' };
    }
    return { verdict: 'sound', root, stragglers: stragglerCount(batch.stragglers) };
  },

  /** The positions, among a slice's stragglers, of the bad signatures. */
  stragglers(crypto: Crypto, slice: StragglerSlice): { bad: number[] } {
    const { clusterId, signingKeys, stragglers, firstIndex } = slice;
    const [base] = slice.entries.offsets;
    const entries = { ...slice.entries, offsets: slice.entries.offsets.map((offset) => offset - base) };
    const bad: number[] = [];
    for (let n = 0; n < stragglerCount(stragglers); n++) {
      const index = stragglerIndex(stragglers, n) - firstIndex;
      const id = entries.ids[index];
      const signed = submissionStatement(
        clusterId,
        id,
        stragglerSequence(stragglers, n),
        entryAt(entries, index),
      );
      // A copy, since sodium-native cannot read shared memory.
      const key = Buffer.from(rowsOf(signingKeys, SIGNING_KEY_BYTES, id));
      if (!crypto.verify(key, signed, stragglerSignature(stragglers, n))) bad.push(n);
    }
    return { bad };
  },

  /** One kind of chore, for each item. */
  chores: (crypto: Crypto, { name, items }: { name: ChoreName; items: readonly unknown[] }): unknown[] =>
    items.map((item) => runChore(crypto, name, item as ChoreInput<ChoreName>)),
};

export type JobName = keyof typeof jobs;
export type JobInput<N extends JobName> = Parameters<(typeof jobs)[N]>[1];
export type JobOutput<N extends JobName> = ReturnType<(typeof jobs)[N]>;

/** Up to about half a millisecond of work. */
const [TINY_SIGNATURES, TINY_BYTES] = [16, 64 * 1024];

/** Whether a job costs too little to be worth a change of threads. */
export function isTiny<N extends JobName>(name: N, input: JobInput<N>): boolean {
  if (name === 'signatures') {
    const { ends, packed } = input as JobInput<'signatures'>;
    return ends.length <= TINY_SIGNATURES && packed.length <= TINY_BYTES;
  }
  if (name === 'stragglers') {
    const { stragglers, entries } = input as StragglerSlice;
    return stragglerCount(stragglers) <= TINY_SIGNATURES && entries.payloads.length <= TINY_BYTES;
  }
  if (name !== 'batch') return false;
  const { bytes } = input as JobInput<'batch'>;
  const body = bytes.length <= TINY_BYTES && unsealBatch(bytes)?.body;
  return !!body && !decodeBatch(body)?.multiSignature;
}

export function runJob<N extends JobName>(crypto: Crypto, name: N, input: JobInput<N>): JobOutput<N> {
  return (jobs[name] as (crypto: Crypto, input: JobInput<N>) => JobOutput<N>)(crypto, input);
}

export interface Job {
  readonly name: JobName;
  readonly input: JobInput<JobName>;
}

export interface TimedOutput {
  readonly output: unknown;
  readonly costMs: number;
}

export function timeJob(crypto: Crypto, { name, input }: Job): TimedOutput {
  const startMs = performance.now();
  const output = runJob(crypto, name, input);
  return { output, costMs: performance.now() - startMs };
}
