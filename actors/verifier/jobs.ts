/** The heavy checks, as pure functions of flat data that can cross to a worker thread. */
import { decodeBatch, multiSigners, stragglerCount, unsealBatch } from '../../protocol/batch.js';
import { asBuffer } from '../../protocol/bytes.js';
import { type Crypto, SHARE_BYTES, SIGNATURE_BYTES, SIGNING_KEY_BYTES } from '../../protocol/crypto.js';
import { rootOf } from '../../protocol/leaves.js';
import { LIMITS } from '../../protocol/limits.js';
import { areValidSignUps, signUpsFormat } from '../../protocol/sign-up.js';
import { reductionStatement } from '../../protocol/statements.js';
import { NO_ROOT } from '../../protocol/witness.js';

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

/** Finds the bad among `count` items by halving, with a bounded number of checks. */
function treeSearch(count: number, areGood: (start: number, end: number) => boolean): number[] {
  const bad: number[] = [];
  const ranges = [[0, count]];
  // Breadth first, so that large clean ranges are cleared before the checks run out.
  for (const [checks, [start, end]] of ranges.entries()) {
    const mayCheck = checks < LIMITS.treeSearchChecks;
    if (mayCheck && areGood(start, end)) continue;
    const middle = (start + end) >>> 1;
    if (mayCheck && middle > start) ranges.push([start, middle], [middle, end]);
    else for (let i = start; i < end; i++) bad.push(i);
  }
  return bad;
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

    const bad = new Set(
      treeSearch(
        all.length,
        (start, end) => end - start < all.length && sumOf(all.subarray(start, end)) !== null,
      ),
    );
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
    const areGood = (start: number, end: number): boolean =>
      areValidSignUps(crypto, clusterId, signUps.slice(start, end));
    return { bad: treeSearch(signUps.length, areGood) };
  },

  /** Step 10, but for the stragglers, which the caller checks in slices. */
  batch(
    crypto: Crypto,
    input: { clusterId: Buffer; bytes: Buffer; clients: number; multiKeys: readonly Uint8Array[] },
  ): BatchVerdict {
    const { clusterId, clients, multiKeys } = input;
    const sealed = unsealBatch(input.bytes);
    if (sealed?.kind === 'signUps') {
      const holds = areValidSignUps(crypto, clusterId, signUpsFormat.decode(sealed.body) ?? []);
      return holds ? { verdict: 'sound', root: NO_ROOT, stragglers: 0 } : { verdict: 'invalid' };
    }
    const batch = sealed && decodeBatch(sealed.body);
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
};

export type JobName = keyof typeof jobs;
export type JobInput<N extends JobName> = Parameters<(typeof jobs)[N]>[1];
export type JobOutput<N extends JobName> = ReturnType<(typeof jobs)[N]>;

export function runJob<N extends JobName>(crypto: Crypto, name: N, input: JobInput<N>): JobOutput<N> {
  return (jobs[name] as (crypto: Crypto, input: JobInput<N>) => JobOutput<N>)(crypto, input);
}

/** Crossing threads turns a Buffer into a plain Uint8Array; this turns the fields of a value back. */
export function reviveBuffers<T extends object>(value: T): T {
  const fields = Object.entries(value).map(([name, field]) => [
    name,
    field instanceof Uint8Array ? asBuffer(field) : field,
  ]);
  return Object.fromEntries(fields) as T;
}
